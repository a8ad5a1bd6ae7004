"""A quarter of one point's full records through `pqnet import` and `pqnet export`, beside pandas.

python -m benchmarks.record_csv [WEEKS]        (default: 13)

Each is a whole process, from its start. The time is CPU time, that of PostgreSQL included.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.cpu_time import cpu_seconds, settle
from benchmarks.scale_data import templates
from pqnet.embedded import open_services
from pqnet_central.exporters.record_csv import csv_blocks
from pqnet_central.store.precision import as_stored
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES

READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"
# Only the writing counts for pandas, which is handed its table for nothing.
WRITE = """import sys, time, pandas
table = pandas.read_csv(sys.argv[1])
began = time.process_time()
table.to_csv(sys.argv[2], index=False)
print(time.process_time() - began)"""


def write_quarter(path, weeks):
    [template] = templates(1)
    week = RecordColumns.from_records(template.records)
    week = replace(
        week, values={name: as_stored(QUANTITIES[name], each) for name, each in week.values.items()}
    )
    pages = (replace(week, start=week.start - np.timedelta64(7 * n, "D")) for n in reversed(range(weeks)))
    with path.open("wb") as file:
        for lines in csv_blocks("a", pages):
            file.writelines(lines)
    return template.point


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True).stdout


def main(weeks=13):
    with tempfile.TemporaryDirectory() as folder, open_services(folder) as services:
        given, written = Path(folder, "given.csv"), Path(folder, "written.csv")
        volts = write_quarter(given, int(weeks)).nominal_voltage

        def seconds(*arguments):
            return cpu_seconds(services.engine, lambda: python(*arguments))

        store = ("--data-dir", folder)
        reading = seconds("-c", READ, given)
        importing = seconds("-m", "pqnet", "import", given, "--nominal-voltage", volts, *store)
        settle(services.engine)
        exporting = seconds("-m", "pqnet", "export", "--point", "a", "--output", written, *store)
        assert written.read_bytes() == given.read_bytes()
        writing = float(python("-c", WRITE, given, written))
        print(f"{given.stat().st_size / 1e6:.0f} MB")
    print(f"import {importing:.1f} s, read_csv {reading:.1f} s: {importing / reading:.2f}")
    print(f"export {exporting:.1f} s, to_csv {writing:.1f} s: {exporting / writing:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
