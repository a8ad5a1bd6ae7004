"""Time and memory for a week of 2,000 points with signatures, from PostgreSQL to the stored result.

    python -m benchmarks.signature_scale [--points 2000] [--data-dir FOLDER]

Every bus of a made-up meshed grid has a three-phase point, every second one with currents. Of ten sources,
five have a meter. Clocks are up to 100 ms out, and drift. A --data-dir keeps the records for the next run.
"""

import argparse
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.location_scale import STEP, timed
from benchmarks.location_weeks import SPAN, START, made_up_grid
from benchmarks.signature_weeks import DrawnSites, spectrum
from pqnet.embedded import open_services
from pqnet_central.analysis.location.grid import Grid
from pqnet_central.store.database import driver_cursor
from pqnet_central.store.network import load_network, store_network
from pqnet_central.store.points import point_key
from pqnet_central.store.records import store_records
from pqnet_schema.network import Point
from pqnet_schema.records import Record

SOURCES = 10
COPY = """COPY record (point_key, start, pst_1, pst_2, pst_3, signature, duration, phases, flagged, origin)
    FROM STDIN (FORMAT binary)"""
TYPES = ["int4", "timestamptz", "float4", "float4", "float4", "bytea", "float4", "int2", "bool", "text"]


def large_network(count):
    """The network, its sites, and the row of each source's bus."""
    random, grid = np.random.default_rng(0), made_up_grid(count, meshed=True)
    points = [
        Point(id=f"at-{bus.id}", bus=bus.id, nominal_voltage=63_500, feeder=None if row % 2 else "own")
        for row, bus in enumerate(grid.buses)
    ]
    rows = 2 * random.choice(count // 2, SOURCES, replace=False) + np.arange(SOURCES) % 2
    reach = np.abs(Grid(grid).impedances(rows))
    pst = (reach / reach[np.arange(SOURCES), rows, None]).T * random.uniform(1.5, 3, SOURCES)
    shape = (SOURCES, SPAN.intervals)
    activity = np.cumsum(random.random(shape) < 0.08, axis=1) % 2 * random.uniform(0.4, 1, shape)
    feeders = dict.fromkeys(range(0, count, 2)) | {int(row): k for k, row in enumerate(rows) if row % 2 == 0}
    ahead = np.linspace(*random.uniform(-0.1, 0.1, (2, count)), SPAN.intervals).T
    spectra = [spectrum(random.uniform(4, 10), 5) for _ in rows]
    sites = DrawnSites(pst, activity, feeders, 0.2, ahead, spectra)
    return grid.model_copy(update={"points": tuple(points)}), sites, rows


def fill(connection, network, sites):
    """A point's last record goes the usual way and registers the week. The rest is copied, for speed."""
    store_network(connection, network)
    starts, random = [START + at * STEP for at in range(SPAN.intervals)], np.random.default_rng(1)
    for row, point in enumerate(network.points):
        key, pst = (
            point_key(connection, point.id),
            sites.measured_pst(row) * random.normal(1, 0.02, len(starts)),
        )
        store_records(connection, point.id, [Record(start=starts[-1], pst=[pst[-1]] * 3)])
        with driver_cursor(connection) as cursor, cursor.copy(COPY) as copy:
            copy.set_types(TYPES)
            for start, value, signature in zip(
                starts[:-1], pst.tolist(), sites.signatures(row), strict=False
            ):
                copy.write_row((key, start, value, value, value, signature, 600.0, 3, False, "simulation"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2000)
    parser.add_argument("--data-dir", type=Path)
    options = parser.parse_args()
    network, sites, rows = large_network(options.points)
    with tempfile.TemporaryDirectory() as folder, open_services(options.data_dir or Path(folder)) as services:
        with services.engine.begin() as connection:
            if not load_network(connection).points:
                fill(connection, network, sites)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            location, wall, cpu, peak = pool.apply(timed, (services.database_url,))
    truth = np.array([sites.shares(row) for row in range(options.points)]).T
    found = np.array([[x.shares.get(point.id, 0) for point in network.points] for x in location.sources])
    error = max(np.abs(found - shares).max(axis=1).min() for shares in truth)
    listed = {each.bus for source in location.sources for each in source.candidates}
    print("| Points | Sources | Named | Listed | Largest error | Seconds | CPU seconds | Peak memory |")
    print("|---" * 8 + "|")
    counts = f"{options.points} | {SOURCES} | {len(found)} | {sum(str(row) in listed for row in rows)}"
    print(f"| {counts} | {100 * error:.1f} | {wall:.0f} | {cpu:.0f} | {peak:.0f} MB |")


if __name__ == "__main__":
    main()
