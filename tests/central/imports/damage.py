"""Damaged copies of small files, and everything that an import does with one before the store."""

import io
import struct
import zipfile
import zlib
from itertools import accumulate

import numpy as np

from pqnet_central.exporters.record_csv import csv_lines
from pqnet_central.importers.conversion.building import build_records
from pqnet_central.importers.conversion.preparation import prepare
from pqnet_central.importers.conversion.targets import by_point, settle_point
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_schema.pqdif.ids import Characteristic, QuantityType, Unit, ValueType
from pqnet_schema.pqdif.model import Series
from pqnet_schema.records import Record
from tests.central.imports import exports

_WORDS = [
    b";",
    b",",
    b"\n",
    b'"',
    b"-",
    b"0",
    b"9" * 30,
    b"1e300",
    b"nan",
    b":",
    b"/",
    b"\xff",
    b"\0",
    "²٣".encode(),
]
_NUMBERS = [struct.pack("<i", n) for n in (0, -1, 1, 4, 2**31 - 1)] + [
    struct.pack("<d", x) for x in (0, -1, 1e-300, 1e29, 1e300, np.inf, np.nan)
]


def seeds():
    rms = Characteristic.RMS
    durations = Series(ValueType.DURATION, Characteristic.NONE, Unit.SECONDS, np.array([0.1, 0.2]))
    channels = [
        exports.channel(rms, [230, 0, 231, 229], step=300),
        exports.channel(Characteristic.HARMONIC_GROUP, [4, 3], unit=Unit.PERCENT, group=5),
        exports.channel(rms, [230, 150, 230], step=0.01, kind=QuantityType.PHASOR, name="course"),
        exports.channel(rms, [100, 260], kind=QuantityType.EVENT_LIST, also=[durations], name="list"),
        exports.waveform([230] * 3 + [100] * 2 + [230] * 2, rate=400),
    ]
    record = Record(
        start=exports.START, u_rms=[230, 231], pst=[0.5, None], impedance=[0.1, 0.2], marks=["gap"]
    )
    columns = [
        "point",
        "start",
        "flagged",
        "duration",
        "marks",
        "u_rms_1",
        "pst_1",
        "impedance_r",
        "impedance_x",
    ]
    fluke = {
        "Vrms ph-n AN Avg": [230, 0.2, 231, 229],
        "THD V AN Avg": [2] * 4,
        "Volts Harmonics5 AN Avg": [2] * 4,
    }
    return {
        "Sonel": exports.SONEL.encode(),
        "A. Eberle": exports.EBERLE_HARMONICS.encode(),
        "Fluke": exports.table(fluke, step=300, spelling="%m/%d/%Y %I:%M:%S %p").encode(),
        "blocks": (exports.EBERLE + "\nInterval: 10 sec\n" + exports.FRENCH).encode("cp1252"),
        "units in cells": exports.table({"L1": ["230.1 V"] * 3, "P1": ["2 kW"] * 3}, time="start").encode(),
        "record CSV": "".join(csv_lines("a", [record], columns)).encode(),
        "XLSX": exports.workbook(Data=exports.cells(exports.EBERLE)),
        "PQDIF": exports.pqdif(a=channels),
    }


def damaged(data, random):
    """Mostly inside a file's compression, which would otherwise catch nearly everything."""
    if data.startswith(b"PK") and random.random() < 0.8:
        return _within_archive(data, random)
    if data[10:15] == b"PQDIF" and random.random() < 0.8:
        return _within_record(data, random)
    return _edited(data, random)


def _edited(data, random):
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(data) + 1)
        other = random.randrange(len(data) + 1)
        filling = random.choice([b"", random.randbytes(1), random.choice(_WORDS), data[other : other + 40]])
        data = data[:at] + filling + data[at + random.choice([0, 1, 1, 5, len(data) // 8]) :]
    return data


def _within_archive(data, random):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        chosen = random.choice(
            [name for name in source.namelist() if name.startswith("xl/") and "theme" not in name]
        )
        for name in source.namelist():
            target.writestr(name, _edited(source.read(name), random) if name == chosen else source.read(name))
    return file.getvalue()


def _within_record(data, random):
    heads, bodies, offset = [], [], 0
    while offset or not heads:
        size, link = struct.unpack_from("<ii", data, offset + 36)
        heads.append(data[offset : offset + 36])
        bodies.append(data[offset + 64 : offset + 64 + size])
        offset = link
    chosen = random.randrange(1, len(bodies))
    body = bytearray(zlib.decompress(bodies[chosen]))
    for _ in range(random.randint(1, 3)):
        filling = random.choice([random.randbytes(1), *_NUMBERS])
        at = random.randrange(len(body) - 8) // len(filling[:4]) * len(filling[:4])
        body[at : at + len(filling)] = filling
    bodies[chosen] = zlib.compress(body)
    links = [*accumulate(64 + len(each) for each in bodies[:-1]), 0]
    return b"".join(
        head + struct.pack("<iiI16x", len(each), link, 0) + each
        for head, each, link in zip(heads, bodies, links, strict=True)
    )


def records_of(path, zone="Europe/Warsaw"):
    """Their number. They are built a thousand at a time, as an import does."""
    options = ImportOptions(point="a", nominal_voltage=230, timezone=zone)
    records = 0
    for measured in by_point(read_file(path, options), options).values():
        point, wiring = settle_point("a", None, measured, options)
        for trend in prepare(measured, point.nominal_voltage, wiring).trends:
            for first in range(0, len(trend), 1000):
                rows = trend.rows(slice(first, first + 1000))
                records += len(build_records(rows, point.nominal_voltage, wiring, {})[0])
    return records
