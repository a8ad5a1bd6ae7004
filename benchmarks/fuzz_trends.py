"""Feed damaged meter exports to the importer. Anything but records or a message is a finding.

python -m benchmarks.fuzz_trends [--cases 3000] [--seed 0]
"""

import argparse
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from random import Random

from pqnet_schema.errors import InputError
from tests.central.imports.damage import damaged, records_of, seeds

HANG_SECONDS = 5  # of processor time


class Hang(BaseException):
    pass


def _stop(*_: object) -> None:
    raise Hang


def outcome(path: Path) -> str:
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    try:
        records_of(path)
    except InputError:
        return "refused"
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # a panic in the workbook library is no Exception
        traceback.print_exc(limit=-3)
        return "hangs" if isinstance(error, Hang) else "crashes"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=3000, help="for each format")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("error")
    signal.signal(signal.SIGPROF, _stop)
    folder = Path(tempfile.mkdtemp(prefix="pqnet-fuzz-"))
    path = folder / "case"
    print("| Format | Read | Refused | Crashes | Hangs | Slowest (ms) |\n|---|---|---|---|---|---|")
    for name, data in seeds().items():
        random, outcomes, slowest = Random(f"{arguments.seed} {name}"), Counter[str](), 0.0
        for case in range(arguments.cases):
            path.write_bytes(damaged(data, random))
            began = time.process_time()
            result = outcome(path)
            slowest = max(slowest, time.process_time() - began)
            outcomes[result] += 1
            if result in ("crashes", "hangs"):
                path.rename(folder / f"{name}-{case}")
        counts = " | ".join(f"{outcomes[each]:,}" for each in ("read", "refused", "crashes", "hangs"))
        print(f"| {name} | {counts} | {slowest * 1000:.0f} |", flush=True)
    path.unlink(missing_ok=True)
    if any(folder.iterdir()):
        print(f"The files that failed are in {folder}", file=sys.stderr)
        return 1
    folder.rmdir()
    return 0


if __name__ == "__main__":
    sys.exit(main())
