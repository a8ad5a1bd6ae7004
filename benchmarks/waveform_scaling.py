"""How the CPU time to open a recording and read its samples grows with the file.

python -m benchmarks.waveform_scaling
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tests.edge.sources import files

RATE, SECONDS, REPEATS = 4000, 2, 3


def unclosed_wav(path: Path, values: Any) -> None:
    content = bytearray(files.write_wav(path, values / 400, RATE).read_bytes())
    content[4:8] = content[40:44] = bytes(4)
    path.write_bytes(content)


def rounded_csv(path: Path, values: Any) -> None:
    path.write_text(files.csv_text(values, [f"{n / RATE:.3e}" for n in range(values.shape[1])]))


WRITERS: dict[str, Callable[[Path, Any], object]] = {
    "cev": lambda path, values: files.write_cev(path, values, per_cycle=80, hertz=50),
    "pcap": lambda path, values: files.write_capture(path, files.sv_frames(values)),
    "wav": unclosed_wav,
    "tdms": lambda path, values: files.write_tdms(path, {"North": values}, RATE),
    "csv": rounded_csv,
}


def cpu_seconds(path: Path) -> float:
    began = time.process_time()
    for _ in files.stream_of(path).blocks():
        pass
    return time.process_time() - began


def main() -> None:
    print(f"| Format | {SECONDS} s of signal | {10 * SECONDS} s | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, write in WRITERS.items():
            paths = [Path(folder, f"{size}.{suffix}") for size in ("short", "long")]
            for path, seconds in zip(paths, (SECONDS, 10 * SECONDS), strict=True):
                write(path, files.steady(seconds, RATE))
            rounds = [[cpu_seconds(path) for path in paths] for _ in range(REPEATS)]
            short, long = map(min, zip(*rounds, strict=True))
            print(f"| `.{suffix}` | {short:.3f} s | {long:.3f} s | {long / short:.1f} |")


if __name__ == "__main__":
    main()
