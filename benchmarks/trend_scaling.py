"""How the CPU time to read a meter's export, up to its records, grows with the file.

python -m benchmarks.trend_scaling
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from random import Random

from pqnet_schema.pqdif.ids import Characteristic, Phase
from tests.central.imports import exports
from tests.central.imports.damage import records_of
from tests.central.imports.drawn_exports import known_week

ROWS, REPEATS = 1008, 3


def table(rows: int, part: slice = slice(None)) -> str:
    """With the headings of a meter, and dates that are not ISO's."""
    words = {"u_rms": "Spannung", "i_rms": "Strom", "pst": "Pst", "u_thd": "THD U", "u_h5": "U H5 [%]"}
    week = known_week(rows)[0]
    columns = {f"{word} L{n}": week[f"{name}_{n}"] for name, word in words.items() for n in (1, 2, 3)}
    chosen = dict(list(columns.items())[part])
    return exports.table(chosen, time="Beginn (UTC)", spelling="%d.%m.%Y %H:%M")


def shuffled(rows: int) -> bytes:
    head, *lines = table(rows).splitlines(keepends=True)
    return "".join([head, *Random(0).sample(lines, rows)]).encode()


def pqdif(rows: int) -> bytes:
    week = known_week(rows)[0]
    phases = enumerate((Phase.AN, Phase.BN, Phase.CN), 1)
    rms = [exports.channel(Characteristic.RMS, week[f"u_rms_{n}"], phase=phase) for n, phase in phases]
    dip = exports.waveform(([230] * 8 + [100] * 2) * (rows // 100))
    return bytes(exports.pqdif(a=[*rms, dip]))


WRITERS: dict[str, Callable[[int], bytes]] = {
    "CSV": lambda rows: table(rows).encode(),
    "CSV, shuffled": shuffled,
    "CSV in two blocks": lambda rows: (table(rows, slice(6)) + table(rows, slice(6, None))).encode(),
    "XLSX": lambda rows: exports.workbook(Data=exports.cells(table(rows), ",")),
    "PQDIF with a waveform": pqdif,
}


def cpu_seconds(path: Path) -> float:
    began = time.process_time()
    records_of(path, "UTC")
    return time.process_time() - began


def main() -> None:
    print("| File | One week | Ten weeks | Ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, size) for size in ("short", "long")]
        for name, write in WRITERS.items():
            for path, rows in zip(paths, (ROWS, 10 * ROWS), strict=True):
                path.write_bytes(write(rows))
            rounds = [[cpu_seconds(path) for path in paths] for _ in range(REPEATS)]
            short, long = map(min, zip(*rounds, strict=True))
            print(f"| {name} | {short:.2f} s | {long:.2f} s | {long / short:.1f} |", flush=True)


if __name__ == "__main__":
    main()
