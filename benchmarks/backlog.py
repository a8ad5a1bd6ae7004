"""How long a backlog of full three-phase records takes from an agent's spool to judged weeks.

    python -m benchmarks.backlog [--days 30]

`pqnet agent send` talks to `pqnet serve` with its default settings, but for a scheduler that looks every 2 s.
The first day of each week is sent and judged beforehand, so the centre must judge those weeks again.
"""

import argparse
import gzip
import tempfile
import time
from pathlib import Path

import psutil
from sqlalchemy import Engine

from pqnet.embedded import open_services
from pqnet_central.store.assessments import Summary, list_summaries
from pqnet_edge.spool.queue import Spool
from tests.centre import add_points, listening_url
from tests.field_data import full_record
from tests.support import Pqnet, eventually

A_DAY, A_WEEK = 144, 1008
POINT = "backlog"


def judged(engine: Engine, records: int) -> list[Summary]:
    """The weeks' results, once they cover so many records."""
    with engine.connect() as connection:
        weeks = list_summaries(connection, point_id=POINT)
    return weeks if round(sum(week.coverage for week in weeks) * A_WEEK) == records else []


def cpu_seconds(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    count = parser.parse_args().days * A_DAY
    later_days = [index for index in range(2 * count) if index % A_WEEK >= A_DAY][:count]
    first_days = [index for index in range(later_days[-1]) if index % A_WEEK < A_DAY]

    with (
        tempfile.TemporaryDirectory(prefix="pqnet-backlog-") as folder,
        open_services(Path(folder, "data")) as services,
        Pqnet(Path(folder), PQNET_SCHEDULER_PERIOD="2") as pqnet,
        Spool(Path(folder, "spool")) as spool,
    ):
        token = {"PQNET_TOKEN": add_points(services.engine, POINT)}
        serve = pqnet.start("serve", "--port", 0)
        send = ("agent", "send", "--spool", "spool", "--central", listening_url(serve))
        spool.add(POINT, [full_record(index) for index in first_days])
        pqnet(*send, env=token)
        before = eventually(lambda: judged(services.engine, len(first_days)), 600)

        spool.add(POINT, [full_record(index) for index in later_days])
        on_disk = spool.used_bytes()
        on_wire = sum(len(gzip.compress(parcel.to_json(), 3)) for parcel in spool.parcels(POINT))
        api = psutil.Process(serve.pid)
        began, api_before = time.monotonic(), cpu_seconds(api)
        pqnet(*send, env=token)
        arrived, api_cpu = time.monotonic() - began, cpu_seconds(api) - api_before
        after = eventually(lambda: judged(services.engine, len(first_days) + count), 600)
        rejudged = time.monotonic() - began

    revised = sum(new.revision > old.revision for new, old in zip(after, before, strict=True))
    print("| Backlog | Result |\n|---|---|")
    print(f"| Records | {count:,} |")
    print(f"| A record in the spool | {on_disk / count / 1e3:.1f} kB |")
    print(f"| A record as sent | {on_wire / count / 1e3:.1f} kB |")
    print(f"| All acknowledged after | {arrived:.1f} s |")
    print(f"| CPU time of the API | {api_cpu:.1f} s ({count / api_cpu:,.0f} records a second) |")
    print(f"| Weeks judged again by themselves | {revised} of {len(after)}, after {rejudged:.1f} s |")


if __name__ == "__main__":
    main()
