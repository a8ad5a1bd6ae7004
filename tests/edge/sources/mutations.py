"""Small files of every format, and seeded damage to them."""

import re
import shutil
import warnings
from datetime import timedelta
from pathlib import Path

import numpy as np

from pqnet_edge.sources.contents import describe
from pqnet_edge.sources.formats.detection import open_recording
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import open_streams
from pqnet_schema.errors import InputError
from tests.edge.sources import files

WORDS = (
    b"", b"0", b"-1", b"1e308", b"1e-308", b"nan", b"inf", b"9" * 30, b"4294967295", b"0.000001",
    b"x", b'"', b",", b"\n", b"\x00", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f",
    b"\x00\x00\x00\x00", b"\xff\xfe", "٣²".encode(),
)  # fmt: skip


def write_originals(folder):
    """Each file to damage, with the file to open."""
    values, times = files.steady(0.08), np.r_[np.arange(128) / 1600, 0.08 + np.arange(64) / 800]
    stamps = [f"{files.START + timedelta(seconds=n / 1600):%Y-%m-%d %H:%M:%S.%f}" for n in range(128)]
    (folder / "plain.csv").write_text(files.csv_text(values))
    (folder / "stamped.csv").write_text(files.csv_text(values, stamps).replace(",", ";"), encoding="utf-16")
    (folder / "scope.csv").write_text(
        files.csv_text(values[:2], [""] * 128, header="Sample rate,1600\nCH1,CH2\nV,V")
    )
    two_rates = {"rates": [(1600, 128), (800, 192)], "stamps": times * 1e6, "skews": range(0, 600, 100)}
    paths = [
        files.write_comtrade(folder / "binary.cfg", files.mains(times), **two_rates),
        files.write_comtrade(folder / "ascii.cfg", values, data_type="ASCII", revision=1991),
        files.write_comtrade(folder / "stamps.cfg", values, data_type="BINARY32", rates=[(0, 128)]),
        files.write_comtrade(
            folder / "float.cff", values, data_type="FLOAT32", revision=2013, tail=["+3,+3", "0,0"]
        ),
        files.write_wav(folder / "float.wav", values, subtype="FLOAT"),
        files.write_wav(folder / "sound.flac", values[:2] / 400),
        files.write_tdms(folder / "labview.tdms", {"North": values}),
        files.write_pqdif(folder / "meter.pqd", values),
        files.write_capture(
            folder / "bus.pcap", files.sv_frames(files.steady(0.04, 4000), first=3900, per_frame=2)
        ),
        files.write_cev(folder / "raw.cev", values, per_cycle=32, hertz=50, rms_current=10),
        _without_checksums(
            files.write_cev(folder / "edited.cev", files.steady(0.2, 200), per_cycle=4, hertz=50)
        ),
        *(
            Path(shutil.copy(case, folder))
            for case in sorted(Path(__file__).with_name("cases").iterdir())
            if case.suffix != ".csv"
        ),
        *sorted(folder.glob("*.csv")),
    ]
    return [(path, path) for path in paths] + [(path.with_suffix(".dat"), path) for path in paths[:3]]


def _without_checksums(path):
    """So that damage reaches the parser."""
    path.write_text(re.sub(r'"\w{4}"\n', "\n", path.read_text()))
    return path


def damaged(content, random):
    data = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 5])):
        # Headers are short and decide much, so half of the damage goes to the first bytes.
        at = random.randrange(min(len(data), random.choice([600, len(data)])) + 1)
        number = re.compile(rb"[-0-9.]+").search(data, at)
        word, length = random.choice(WORDS), random.choice([1, 3, 40])
        match random.randrange(7):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + length]
            case 2:
                data[at:at] = data[at : at + length] * random.choice([1, 50])
            case 3:
                data[at : at + len(word)] = word
            case 4 | 5 if number:
                data[number.start() : number.end()] = word
            case _:
                data[at : at + 1] = random.randbytes(1)
    return bytes(data)


def is_read(path, measure=False):
    """Whether the file is read or refused. Anything else, even a warning, is raised."""
    options = RecordingOptions()
    with warnings.catch_warnings(action="error"):
        try:
            describe(open_recording(path), options, lambda samples: None)
            for stream in open_streams([path], options, feeders=[]):
                meter = stream.setup.meter() if measure else None
                for samples in stream.blocks():
                    if meter:
                        meter.feed(samples.voltage, samples.current, time=samples.time)
                if meter:
                    meter.finish().to_dict()
        except InputError:
            return False
    return True
