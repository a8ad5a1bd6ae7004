"""What TimescaleDB's compression saves, by segmenting and order, and what reading a point's week then costs.

python -m benchmarks.compression SERVER_URL [TRENDS_FOLDER]

It makes and drops a database on that server. The folder is that of the public meter exports.
"""

import gzip
import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import text

from benchmarks.scale_data import WEEK, national_network, templates
from pqnet_central.services.importing import import_files
from pqnet_central.store.columns import load_columns
from pqnet_central.store.database import connect
from pqnet_central.store.network import store_network
from pqnet_central.store.points import load_points
from pqnet_central.store.records import store_records
from pqnet_central.store.timescale import TABLES
from tests.support import Databases

CHOICES = (
    ("point_key", "start"),
    ("point_key", "start DESC"),
    ("", "point_key, start"),
    ("", "start, point_key"),
)
_SIZE = text("SELECT hypertable_size(:table)")


def full_records(engine, _):
    weeks = templates()
    network = national_network(len(weeks), weeks)
    with engine.begin() as connection:
        store_network(connection, network)
        for point, week in zip(network.points, weeks, strict=True):
            store_records(connection, point.id, week.records)
    return WEEK.span()


def meter_exports(engine, folder):
    for name, zone in (("sonel-csv", None), ("winpq-csv", "Europe/Warsaw")):
        import_files(engine, sorted((folder / name).iterdir()), name, nominal_voltage=230, timezone=zone)
    return WEEK.parse("2019-10-18").span()


def flicker_of_18_sites(engine, folder):
    with tempfile.TemporaryDirectory() as scratch:
        [packed], path = (folder / "many-sites-csv").iterdir(), Path(scratch, "sites.csv")
        path.write_bytes(gzip.decompress(packed.read_bytes()))
        import_files(engine, path, nominal_voltage=230)
    return WEEK.parse("2014-01-20").span()


def measure(connection, span):
    """The bytes of a record, and the least time that a week's Pst and harmonics take to load."""
    point, seconds = load_points(connection)[0].id, []
    for _ in range(15):
        began = time.perf_counter()
        assert load_columns(connection, point, span, ["pst", "u_harmonics"], rounded=False)
        seconds.append(time.perf_counter() - began)
    size = sum(connection.scalar(_SIZE, {"table": table}) for table in TABLES)
    return size / connection.scalar(text("SELECT count(*) FROM record")), min(seconds)


def compare(engine, span):
    with engine.connect() as connection:
        size, seconds = measure(connection, span)
        cells = [f"{size:,.0f} B"]
        for segments, order in CHOICES:
            for table in TABLES:
                settings = f"timescaledb.segmentby = '{segments}', timescaledb.orderby = '{order}'"
                connection.execute(text(f"ALTER TABLE {table} SET ({settings})"))
                connection.execute(text(f"SELECT compress_chunk(c) FROM show_chunks('{table}') c"))
            connection.commit()
            packed, reading = measure(connection, span)
            cells.append(f"{size / packed:.2f} ({reading / seconds:.1f})")
            for table in TABLES:
                connection.execute(text(f"SELECT decompress_chunk(c) FROM show_chunks('{table}') c"))
            connection.commit()
    return cells


def main(server, folder=None):
    print("Times smaller (and times as long to read a point's week), by segmenting / order:")
    print("| | Uncompressed |", " | ".join(f"{by or 'none'} / {order}" for by, order in CHOICES), "|")
    for fill in (full_records, *([meter_exports, flicker_of_18_sites] if folder else [])):
        with Databases(server).fresh() as url:
            engine = connect(url)
            cells = compare(engine, fill(engine, folder and Path(folder)))
            engine.dispose()
        print(f"| {fill.__name__.replace('_', ' ')} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(*sys.argv[1:])
