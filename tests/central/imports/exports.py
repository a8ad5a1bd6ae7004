"""Small exports in each vendor's style, and short ways to read and import them."""

import csv
import io
from datetime import UTC, datetime, timedelta

import numpy as np
import xlsxwriter

from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.trend import join
from pqnet_central.services.importing import store_files
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, QuantityType, Unit, ValueType
from pqnet_schema.pqdif.model import Channel, Instrument, Observation, Series
from pqnet_schema.pqdif.writer import write_observations

START = datetime(2026, 1, 19, tzinfo=UTC)

SONEL = """Analyzer:;PQM-711 (XX0000)
Time:;(UTC+1)

;;'E';'P';'G';'T';'A';Date ;Time (UTC+1);U L1 avg [V];U L12 avg [V];\
Pst L1 inst [---];U2/U1 Σ avg [%];U H 5 L1 avg [V]
;; ; ; ; ; ;2026-01-19;01:10:00.004;231,5 ;401,0 ;0,36 ;0,14 ;3,075
;;E; ; ; ; ;2026-01-19;01:20:00.038;229,25 ;397,1 ;1,25 ;0,18 ;2,966
;; ; ;G; ; ;2026-01-19;01:29:59.963;230,0 ;398,4 ; ;0,10 ;2,5
"""
EBERLE = """Date;Time;Flagging;'U12_[V]';'UL1_[V]';'Pst_U12';'Pst_UL1';'F_[Hz]';'THD12_[%]';'THDL1_[%]'
2026/01/19;00:00:00; ;401,000000;231,500000;0,300000;0,360000;50,010000;2,100000;2,600000
2026/01/19;00:10:00;X;397,100000;229,250000;1,100000;1,250000;49,990000;2,200000;2,700000
"""
EBERLE_HARMONICS = """Date;Time;Flagging;'H1_UL1_[%]';'H3_UL1_[%]';'H5_UL1_[%]'
2026/01/19;00:00:00; ;100,000000;3,000000;4,000000
2026/01/19;00:10:00; ;100,000000;0,000000;2,000000
"""
FRENCH = """;Tension;;Harmonique 5;Puissance active;Courant
Horodatage;L2 moy;L3 moy;V2 (%);L2;L2
19/01/2026 00:10 CET;230,5;231;2,5;2,2;10
19/01/2026 00:20 CET;229,5;232;2,25;2,1;10
"""
MAPPING = """time = "Zeitpunkt"
flag = "Status"
flag_values = ["dip"]
no_value = [-9999]
stamps = "end"
timezone = "UTC+1"
wiring = "line"
[columns]
"Spannung a" = { is = "u_rms_1", unit = "kV" }
"Flicker a" = "pst_1"
"""
MAPPED = """Zeitpunkt;Status;Spannung a;Flicker a
19.01.2026 01:10;good;20,5;0,4
19.01.2026 01:20;DIP;19,5;-9999
"""


def table(columns, *, step=600, first=START, time="time", spelling="%Y-%m-%d %H:%M:%S"):
    """CSV text with one stamp every `step` seconds, and the given lists as its other columns."""
    lines = [",".join([time, *columns])]
    for row, values in enumerate(zip(*columns.values(), strict=True)):
        stamp = first + timedelta(seconds=row * step)
        lines.append(",".join([stamp.strftime(spelling), *("" if v is None else str(v) for v in values)]))
    return "\n".join(lines) + "\n"


def cells(text, delimiter=";"):
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def workbook(**sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "yyyy-mm-dd hh:mm", "in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return file.getvalue()


def channel(
    characteristic, values, *, step=600, unit=Unit.VOLTS, phase=Phase.AN, kind=QuantityType.TREND, **more
):
    series = Series(ValueType.AVG, characteristic, unit, np.array(values, dtype=float))
    name = more.pop("name", f"{characteristic.name} {phase.name}")
    times = step * np.arange(1.0, len(values) + 1)
    return Channel(name, kind, Measured.VOLTAGE, phase, times, (series, *more.pop("also", ())), **more)


def waveform(volts_by_cycle, *, rate=3200, hertz=50, phase=Phase.AN, measured=Measured.VOLTAGE):
    times = np.arange(round(len(volts_by_cycle) * rate / hertz)) / rate
    samples = (
        np.array(volts_by_cycle)[(times * hertz).astype(int)] * 2**0.5 * np.sin(2 * np.pi * hertz * times)
    )
    unit = Unit.VOLTS if measured == Measured.VOLTAGE else Unit.AMPS
    series = Series(ValueType.VAL, Characteristic.INSTANTANEOUS, unit, samples)
    return Channel(f"wave {unit.name} {phase.name}", QuantityType.WAVEFORM, measured, phase, times, (series,))


def pqdif(**channels_by_source):
    observations = [
        Observation("", START.replace(tzinfo=None), Instrument(name, "UTC", 50), tuple(channels))
        for name, channels in channels_by_source.items()
    ]
    file = io.BytesIO()
    write_observations(file, observations, name="made.pqd", created=START)
    return file.getvalue()


def saved(folder, content, name="export.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, **options):
    """What a file holds: starts in minutes after START, flags, and the values by label."""
    readings = read_file(saved(folder, content), ImportOptions(**options))
    trend = join([t for reading in readings for source in reading.sources.values() for t in source.trends])
    values = {
        m.label: [None if np.isnan(v) else v for v in column.tolist()] for m, column in trend.values.items()
    }
    return {
        "minutes": ((trend.starts - START.timestamp()) / 60).tolist(),
        "flagged": trend.flags.tolist(),
        **values,
    }


def load(connection, folder, *contents, keep_stored=False, **options):
    """Import into the point "a", at 230 V unless told otherwise."""
    paths = [saved(folder, content, f"export{number}.csv") for number, content in enumerate(contents)]
    chosen = ImportOptions(**{"point": "a", "nominal_voltage": 230} | options)
    return store_files(connection, paths, chosen, keep_stored=keep_stored).points[0]
