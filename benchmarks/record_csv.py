"""A quarter of one point's full records through `pqnet import` and `pqnet export`, beside pandas.

python -m benchmarks.record_csv [WEEKS]        (default: 13)

Each is a whole process, from its start. CPU time includes that of PostgreSQL, which is running already.
The time on the clock needs a quiet machine. Reading and importing take turns, each time into a new store, and
their medians count.
"""

import compileall
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import pqnet
import pqnet_central
import pqnet_schema
from benchmarks.cpu_time import cpu_seconds, settle
from benchmarks.scale_data import templates
from pqnet.embedded import open_services
from pqnet_central.exporters.record_csv import csv_blocks
from pqnet_central.store.precision import as_stored
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES

TURNS = 5
CARRIER = QUANTITIES["signalling_frequency"]  # one that changed would not be judged
READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"
# Only the writing counts for pandas, which is handed its table for nothing.
WRITE = """import sys, time, pandas
table = pandas.read_csv(sys.argv[1])
cpu, clock = time.process_time(), time.perf_counter()
table.to_csv(sys.argv[2], index=False)
print(time.process_time() - cpu, time.perf_counter() - clock)"""


def write_quarter(path, weeks):
    [template] = templates(1)
    week = RecordColumns.from_records(template.records)
    random = np.random.default_rng(0)

    def page(back):
        """No two weeks have the same digits, which would compress as measured values do not."""
        values = {
            name: as_stored(QUANTITIES[name], each * random.uniform(1 - 1e-3, 1, each.shape))
            for name, each in week.values.items()
        }
        values[CARRIER.name] = as_stored(CARRIER, week[CARRIER.name])
        return replace(week, start=week.start - np.timedelta64(7 * back, "D"), values=values)

    pages = map(page, reversed(range(weeks)))
    with path.open("wb") as file:
        for lines in csv_blocks("a", pages):
            file.writelines(lines)
    return template.point


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True).stdout


def timed(engine, *arguments):
    """CPU time, and time on the clock."""
    ticks = []

    def run():
        ticks.append(time.perf_counter())
        python(*arguments)
        ticks.append(time.perf_counter())

    return np.array([cpu_seconds(engine, run), ticks[1] - ticks[0]])


def compare(name, own, other_name, other):
    for kind, ours, theirs in zip(("CPU", "clock"), own, other, strict=True):
        print(f"{kind}: {name} {ours:.2f} s, {other_name} {theirs:.2f} s: {ours / theirs:.2f}")


def main(weeks=13):
    # As pip has done for pandas, and does for an installed pqnet.
    for package in (pqnet, pqnet_central, pqnet_schema):
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        given, written = Path(folder, "given.csv"), Path(folder, "written.csv")
        volts = write_quarter(given, int(weeks)).nominal_voltage
        reading, importing = [], []
        for turn in range(TURNS):
            with tempfile.TemporaryDirectory() as data, open_services(data) as services:
                run, store = partial(timed, services.engine), ("--data-dir", data)
                reading.append(run("-c", READ, given))
                importing.append(run("-m", "pqnet", "import", given, "--nominal-voltage", volts, *store))
                if turn == TURNS - 1:
                    settle(services.engine)
                    exporting = run("-m", "pqnet", "export", "--point", "a", "--output", written, *store)
        assert written.read_bytes() == given.read_bytes()
        writing = map(float, python("-c", WRITE, given, written).split())
        print(f"{given.stat().st_size / 1e6:.0f} MB")
    compare("import", np.median(importing, axis=0), "read_csv", np.median(reading, axis=0))
    compare("export", exporting, "to_csv", writing)


if __name__ == "__main__":
    main(*sys.argv[1:])
