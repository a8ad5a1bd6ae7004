"""Time and memory for a week of 500 points on a 2,000-bus grid, from PostgreSQL to the stored result.

python -m benchmarks.location_scale
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

from benchmarks.location import Score
from benchmarks.location_weeks import SPAN, START, made_up_grid, simulated_week
from pqnet.embedded import open_services
from pqnet_central.services.location import locate_week
from pqnet_central.store.database import connect
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.periods import Week
from pqnet_schema.records import Record

STEP = (SPAN.end - SPAN.start) / SPAN.intervals


def fill(database_url, case):
    seen = case.observations
    with connect(database_url).begin() as connection:
        store_network(connection, case.network)
        for row, point in enumerate(seen.points):
            records = [
                Record(start=START + at * STEP, pst=[pst] * 3)
                for at, pst in enumerate(seen.phase_pst[row, :, 0].tolist())
            ]
            if point.branch or point.feeder:
                for record, active, reactive in zip(
                    records, seen.active[row].tolist(), seen.reactive[row].tolist(), strict=True
                ):
                    record.cov_uu, record.cov_up, record.cov_uq = [1.0] * 3, [active] * 3, [reactive] * 3
            store_records(connection, point.id, records)


def timed(database_url):
    """Run in a process of its own, so that the peak memory is the job's."""
    wall, cpu = time.perf_counter(), time.process_time()
    with connect(database_url).begin() as connection:
        location = locate_week(connection, Week(START.date()))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if (status := Path("/proc/self/status")).exists():  # on Linux, ru_maxrss starts at the parent's peak
        peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return location, time.perf_counter() - wall, time.process_time() - cpu, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=2000)
    parser.add_argument("--sources", type=int, default=10)
    options = parser.parse_args()
    case = simulated_week(made_up_grid(options.buses, meshed=True), 0, options.sources, currents=True)
    with tempfile.TemporaryDirectory() as folder, open_services(Path(folder)) as services:
        fill(services.database_url, case)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            location, wall, cpu, peak = pool.apply(timed, (services.database_url,))
    score = Score()
    score.add(case, location)
    print(
        "| Buses | Points | Sources | Named | Listed | Seconds | CPU seconds | Peak memory |\n"
        + "|---" * 8
        + "|"
    )
    counts = (
        options.buses,
        len(case.network.points),
        options.sources,
        len(location.sources),
        sum(score.listed),
    )
    print(f"| {' | '.join(map(str, counts))} | {wall:.1f} | {cpu:.1f} | {peak:.0f} MB |")


if __name__ == "__main__":
    main()
