"""Damages small recordings of every format, and checks that each is measured or refused: no crash, no hang.

python -m benchmarks.fuzz_waveforms [CASES_A_FILE [SEED]]
"""

import resource
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path
from random import Random

from tests.edge.sources.mutations import damaged, is_read, write_originals

HANG_SECONDS = 10
MEMORY_BYTES = 4 * 2**30


class Hang(BaseException):
    """Not an Exception, so that no reader can take it for damage."""


def interrupt(*_: object) -> None:
    raise Hang


def outcome(path: Path, case: str) -> str:
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    try:
        return "measured" if is_read(path, measure=True) else "refused"
    except (Exception, Hang) as error:
        places = [
            f"{Path(frame.filename).name}:{frame.lineno}"
            for frame in traceback.extract_tb(error.__traceback__)
        ]
        print(f"{case}: {error!r:.150} at {' '.join(places[-4:])}", file=sys.stderr)
        return "failed"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(cases: int = 500, seed: int = 1) -> int:
    signal.signal(signal.SIGPROF, interrupt)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    counts: dict[str, Counter[str]] = {}
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for target, path in write_originals(Path(folder)):
            original = target.read_bytes()
            if not is_read(path, measure=True):  # also compiles the meter, off the clock
                sys.exit(f"{path.name} is refused even undamaged")
            for number in range(cases):
                case = f"{target.name} {seed} {number}"
                target.write_bytes(damaged(original, Random(case)))
                began = time.process_time()
                counts.setdefault(path.suffix, Counter())[outcome(path, case)] += 1
                slowest = max(slowest, time.process_time() - began)
            target.write_bytes(original)
    print("| Files | Measured | Refused | Crashed or hung |\n|---|---|---|---|")
    for suffix, count in counts.items():
        print(f"| `{suffix}` | {count['measured']} | {count['refused']} | {count['failed']} |")
    print(f"\nThe slowest case took {slowest:.1f} s of CPU time.")
    return int(any(count["failed"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
