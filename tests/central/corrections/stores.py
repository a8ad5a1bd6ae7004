"""Short ways to fill a store and to look into it."""

import gzip
import re
import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pqnet_central.services.assessment import assess_points
from pqnet_central.services.importing import import_files
from pqnet_central.store.network import store_network
from pqnet_central.store.records import load_records
from pqnet_schema.network import Network, Point

MONDAY = datetime(2026, 2, 2, tzinfo=UTC)
FIRST, SECOND = "2026-W06", "2026-W07"


def case(folder, name, cases=Path(__file__).parent / "cases"):
    path = folder / f"{name}.csv"
    path.write_bytes(gzip.decompress((cases / f"{name}.csv.gz").read_bytes()))
    return path


def add_points(engine, *ids, **settings):
    with engine.begin() as connection:
        points = [Point(id=each, **{"nominal_voltage": 230} | settings) for each in ids]
        store_network(connection, Network(points=points))


def table(folder, columns, *, first=MONDAY, titles="", name="export.csv"):
    """A plain table with a row every ten minutes."""
    rows = (
        ",".join([f"{first + timedelta(minutes=10 * row):%Y-%m-%d %H:%M}", *(f"{v:.6g}" for v in values)])
        for row, values in enumerate(zip(*columns.values(), strict=True))
    )
    path = folder / name
    path.write_text(titles + "\n".join([",".join(["Time", *columns]), *rows]) + "\n", encoding="utf-8")
    return path


def load(engine, path, point, **options):
    return import_files(engine, path, point, **{"stamps": "start"} | options)


def records(engine, point):
    with engine.connect() as connection:
        return load_records(connection, point)


def judged(engine, point, week):
    (result,) = assess_points(engine, point=point, week=week)
    return result


def named_command(message, beginning):
    """The words after `pqnet` of the first command in a message that begins so."""
    return shlex.split(re.search(f"`pqnet ({beginning}[^`]*)`", message)[1])
