"""What an undo costs beside the import that it takes back, and how much room the kept copy takes.

python -m benchmarks.undo [FILE...]        (default: one simulated week of full records)

Files are taken as one recording at 230 V. The time is CPU time, that of PostgreSQL included.
"""

import sys
import tempfile
from pathlib import Path

from sqlalchemy import text

from benchmarks.cpu_time import cpu_seconds
from benchmarks.record_csv import write_quarter
from pqnet.embedded import open_services
from pqnet_central.services.corrections import undo_import
from pqnet_central.services.importing import import_files

SIZES = text("""SELECT
    pg_total_relation_size('import_input') + pg_total_relation_size('import_input_part'),
    pg_total_relation_size('record') + pg_total_relation_size('spectrum')""")


def main(*files):
    with tempfile.TemporaryDirectory() as folder, open_services(folder) as services:
        engine, volts = services.engine, 230
        if not files:
            files = [Path(folder, "week.csv")]
            volts = write_quarter(files[0], 1).nominal_voltage

        def importing():
            import_files(engine, files, "a", nominal_voltage=volts)

        importing()
        with engine.connect() as connection:
            copy, records = connection.execute(SIZES).one()
        undo_import(engine, 1, "to warm up")
        first = cpu_seconds(engine, importing)
        alone = cpu_seconds(engine, lambda: undo_import(engine, 2, "alone"))
        importing()
        importing()
        under = cpu_seconds(engine, lambda: undo_import(engine, 3, "under a second import"))
    print(f"copy {copy / 1e6:.2f} MB, records {records / 1e6:.2f} MB: {copy / records:.2f}")
    print(f"import {first:.2f} s; undo {alone:.2f} s: {alone / first:.2f}")
    print(f"undo under a later import of the same files {under:.2f} s: {under / first:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
