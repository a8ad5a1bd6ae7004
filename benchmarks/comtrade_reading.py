"""How fast binary COMTRADE is read, beside the `comtrade` package, and how that scales with the file.

python -m benchmarks.comtrade_reading
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

RATE, ANALOG, STATUS = 10_240, 8, 16


def write_record(path: Path, seconds: int) -> None:
    lines = ["bench,pqnet,1999", f"{ANALOG + STATUS},{ANALOG}A,{STATUS}D"]
    lines += [f"{n + 1},U{n + 1},,,V,0.0125,0,0,-32767,32767,1,1,P" for n in range(ANALOG)]
    lines += [f"{n + 1},trip {n + 1},,,0" for n in range(STATUS)]
    lines += ["50", "1", f"{RATE},{seconds * RATE}", *["05/01/2026,10:00:00.000000"] * 2, "BINARY", "1"]
    path.write_text("\n".join(lines) + "\n")
    records = np.zeros(
        RATE, [("number", "<u4"), ("stamp", "<u4"), ("analog", "<i2", ANALOG), ("status", "<u2")]
    )
    records["analog"] = 26_000 * np.sin(
        2 * np.pi * (50 * np.arange(RATE)[:, None] / RATE - np.arange(ANALOG) / 3)
    )
    with path.with_suffix(".dat").open("wb") as file:
        for second in range(seconds):
            numbers = second * RATE + np.arange(RATE)
            records["number"], records["stamp"] = numbers + 1, np.rint(numbers * 1e6 / RATE)
            file.write(records.tobytes())


def read_once(reader: str, path: str) -> None:
    """In a process of its own, so that the peak memory is this reader's. Imports are not timed."""
    if reader == "pqnet":
        from pqnet_edge.sources.formats.detection import open_recording

        began = time.process_time()
        energy = sum(float((block.values[0] ** 2).sum()) for block in open_recording(Path(path)).blocks())
    else:
        import comtrade

        began = time.process_time()
        energy = float((np.asarray(comtrade.load(path).analog[0], float) ** 2).sum())
    seconds = time.process_time() - began
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    print(json.dumps({"seconds": seconds, "megabytes": int(peak.split()[1]) / 1024, "energy": energy}))


def best_of(runs: int, reader: str, path: Path) -> dict[str, float]:
    command = [sys.executable, __file__, reader, str(path)]
    return min(
        (json.loads(subprocess.check_output(command)) for _ in range(runs)), key=lambda run: run["seconds"]
    )


def main() -> None:
    print("| Reader | Signal | Data file | CPU time | Peak memory |\n|---|---|---|---|---|")
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench.cfg"
        for reader, seconds, runs in (("comtrade", 60, 1), ("pqnet", 60, 3), ("pqnet", 600, 3)):
            write_record(path, seconds)
            results.append(result := best_of(runs, reader, path))
            size = path.with_suffix(".dat").stat().st_size / 1e6
            print(
                f"| {reader} | {seconds} s | {size:.0f} MB | {result['seconds']:.3f} s | "
                f"{result['megabytes']:.0f} MB |"
            )
    theirs, ours, tenfold = results
    if not np.isclose(theirs["energy"], ours["energy"], rtol=1e-5):
        sys.exit("The two readers disagree about the samples.")
    print(
        f"\npqnet is {theirs['seconds'] / ours['seconds']:.0f} times as fast. The tenfold file takes "
        f"{tenfold['seconds'] / ours['seconds']:.1f} times the time and "
        f"{tenfold['megabytes'] / ours['megabytes']:.2f} times the memory."
    )


if __name__ == "__main__":
    read_once(*sys.argv[1:]) if len(sys.argv) == 3 else main()
