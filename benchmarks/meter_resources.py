"""Peak memory, the gain from a second core, and the time to start. Each figure comes from a fresh process.

python -m benchmarks.meter_resources [memory] [cores] [start]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import soundfile

from benchmarks.meter_load import REPEAT_SECONDS, START, fluctuating_load

RATE = 10240
FULL_SCALE = 400
OPTIONS = "--json --nominal-voltage 230 --voltage 1,2,3 --current 4,5,6 "
OPTIONS += f"--scale {FULL_SCALE} --current-scale {FULL_SCALE}"


def peak_megabytes(minutes: int) -> float:
    from pqnet_edge.meter.meter import Meter

    signal, meter = fluctuating_load(RATE, REPEAT_SECONDS), Meter(rate=RATE, nominal_voltage=230, start=START)
    for _ in range(minutes * 60 // REPEAT_SECONDS + 1):
        meter.feed(signal[:3], signal[3:])
    assert len(meter.finish().records) == minutes // 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def memory(_: Path) -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(peak_megabytes, 0).result()  # Compiling would add its own memory.
        for minutes in (10, 100):
            peak = pool.submit(peak_megabytes, minutes).result()
            print(f"| Peak memory, {minutes} minutes | {peak:.0f} MB |")


def write_recording(path: Path, seconds: int) -> Path:
    signal = fluctuating_load(RATE, REPEAT_SECONDS).T / FULL_SCALE
    with soundfile.SoundFile(path, "w", RATE, 6, "PCM_16") as file:
        for done in range(0, seconds, REPEAT_SECONDS):
            file.write(signal[: (seconds - done) * RATE])
    return path


def seconds_to_run(*commands: list[str], **environment: str) -> float:
    """A `pqnet` for each list of arguments, all at once."""
    program = Path(sys.executable).with_name("pqnet")
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen([program, *each], env=os.environ | environment, **quiet) for each in commands
    ]
    assert [process.wait() for process in processes] == [0] * len(commands)
    return time.perf_counter() - began


def seconds_to_measure(*paths: Path, **environment: str) -> float:
    return seconds_to_run(*(["measure", str(path), *OPTIONS.split()] for path in paths), **environment)


def cores(folder: Path) -> None:
    paths = [write_recording(folder / f"{name}.wav", 3600) for name in ("first", "second")]
    seconds_to_measure(write_recording(folder / "short.wav", 30))
    in_turn, together = sum(map(seconds_to_measure, paths)), seconds_to_measure(*paths)
    print(f"| Two files of an hour, one after the other | {in_turn:.1f} s |")
    print(f"| The same in two processes | {together:.1f} s, {in_turn / together:.2f} times as fast |")


def start(folder: Path) -> None:
    path, cache = write_recording(folder / "short.wav", 30), str(folder / "cache")
    print(f"| `pqnet --help` | {min(seconds_to_run(['--help']) for _ in range(3)):.2f} s |")
    first, *later = (seconds_to_measure(path, NUMBA_CACHE_DIR=cache) for _ in range(4))
    print(f"| `pqnet measure` of 30 s, the first time | {first:.1f} s |")
    print(f"| The same with the compiled code cached | {min(later):.1f} s |")


def main() -> None:
    parts = {part.__name__: part for part in (memory, cores, start)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", type=parts.get)
    chosen = parser.parse_args().parts or list(parts.values())
    if None in chosen:
        parser.error(f"the parts are {', '.join(parts)}")
    print("| Three voltages and currents at 10,240 S/s | |\n|---|---|")
    for part in chosen:
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
