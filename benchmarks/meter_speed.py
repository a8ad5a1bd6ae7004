"""CPU time of the meter beside pqopen-lib and the bare FFTs, or beside another revision, all in one run.

    python -m benchmarks.meter_speed [--rates 10240] [--rounds 3]
    python -m benchmarks.meter_speed --against 067417a --rates 10240 --rounds 15

Three voltages and three currents of a fluctuating load, for a whole 10-minute record. pqnet measures
everything, attribution included; pqopen-lib has only harmonics to order 50 and flicker on. Each figure is
the best round's. With --against, the working tree and the git revision take turns, each in its own process,
and the figures are medians.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem
from scipy.fft import rfft

from benchmarks.meter_load import SECONDS, START, fluctuating_load

ROOT = Path(__file__).resolve().parents[1]
PEER_SECONDS = 60  # pqopen-lib's cost grows with the signal's length alone, so a part of it tells enough.


def whole(signal: np.ndarray, rate: int) -> None:
    from pqnet import measure  # Not before the process has chosen its tree.

    record = measure(signal[:3], signal[3:], rate=rate, nominal_voltage=230, start=START).records[0]
    assert record.pst and record.flicker_share and record.pst_discriminated and record.variation_phase


def live(signal: np.ndarray, rate: int) -> None:
    from pqnet import Meter

    meter = Meter(rate=rate, nominal_voltage=230, start=START)
    for first in range(0, signal.shape[1], rate):
        meter.feed(signal[:3, first : first + rate], signal[3:, first : first + rate])
    assert meter.finish().records[0].flicker_share


def peer(signal: np.ndarray, rate: int) -> None:
    """pqopen-lib works on ring buffers, and is always fed in blocks."""
    buffers = [AcqBuffer(size=10 * rate) for _ in signal]
    system = PowerSystem(zcd_channel=buffers[0], input_samplerate=rate)
    for phase in range(3):
        system.add_phase(u_channel=buffers[phase], i_channel=buffers[3 + phase])
    microseconds = AcqBuffer(size=10 * rate, dtype=np.int64)
    system.enable_nper_abs_time_sync(microseconds)  # Its flickermeter needs this.
    system.enable_harmonic_calculation(50 if rate >= 5120 else 24)  # It fails on orders out of band.
    system.enable_fluctuation_calculation(nominal_voltage=230)
    for first in range(0, PEER_SECONDS * rate, rate):
        for buffer, samples in zip(buffers, signal, strict=True):
            buffer.put_data(samples[first : first + rate])
        microseconds.put_data(
            round(START.timestamp() * 1e6) + np.arange(first, first + rate) * 1_000_000 // rate
        )
        system.process()
    assert abs(system.output_channels["U1_rms"].last_sample_value - 230) < 15


def bare_ffts(signal: np.ndarray, rate: int) -> None:
    """One single-precision transform of each channel's samples in each 0.2 s window, a second at a time."""
    for first in range(0, signal.shape[1], rate):
        rfft(signal[:, first : first + rate].reshape(len(signal), 5, -1))


def cost(work: Callable[[], None], seconds: float) -> float:
    """Milliseconds of CPU time for a second of signal."""
    began = time.process_time()
    work()
    return 1000 * (time.process_time() - began) / seconds


def rows(rate: int, rounds: int) -> list[str]:
    signal = fluctuating_load(rate)
    whole(signal, rate)  # Loads the compiled code.
    works = [
        (partial(live, signal, rate), SECONDS),
        (partial(whole, signal, rate), SECONDS),
        (partial(peer, signal, rate), PEER_SECONDS),
        (partial(bare_ffts, signal, rate), SECONDS),
    ]
    *ours, theirs, ffts = np.min([[cost(*work) for work in works] for _ in range(rounds)], axis=0)
    return [
        f"| {rate:,} | {fed} | {own:.2f} | {1000 / own:,.0f} "
        f"| {theirs:.1f} | {theirs / own:.1f} | {own / ffts:.1f} |"
        for fed, own in zip(("1 s blocks", "whole"), ours, strict=True)
    ]


def use_tree(tree: Path) -> None:
    sys.path[:0] = [str(tree / part) for part in ("", "edge", "schema", "central")]
    import pqnet_edge

    assert Path(pqnet_edge.__file__).is_relative_to(tree), "another tree's meter was imported first"


kept_load = lru_cache(1)(fluctuating_load)


def turn(work: Callable[[np.ndarray, int], None], rate: int) -> float:
    return cost(partial(work, kept_load(rate), rate), SECONDS)


def rows_against(revision: str, rates: list[int], rounds: int) -> Iterator[str]:
    export = subprocess.run(["git", "-C", ROOT, "archive", "--end-of-options", revision], capture_output=True)
    if export.returncode:
        sys.exit(f"git cannot export {revision!r}: {export.stderr.decode().strip()}")
    process = partial(ProcessPoolExecutor, 1, get_context("spawn"), use_tree)
    with tempfile.TemporaryDirectory() as folder, process((Path(folder),)) as old, process((ROOT,)) as new:
        with tarfile.open(fileobj=io.BytesIO(export.stdout)) as files:
            files.extractall(folder, filter="data")
        for rate in rates:
            for fed, work in (("1 s blocks", live), ("whole", whole)):
                turns = [
                    [side.submit(turn, work, rate).result() for side in (old, new)] for _ in range(rounds + 1)
                ]
                before, now = np.transpose(turns[1:])  # The first round compiles.
                ratios = before / now
                yield (
                    f"| {rate:,} | {fed} | {np.median(before):.2f} | {np.median(now):.2f} "
                    f"| {np.median(ratios):.2f} | {ratios.min():.2f} to {ratios.max():.2f} |"
                )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rates", type=int, nargs="+", default=[3200, 10240, 25600])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--against", metavar="REVISION", help="compare with this git revision instead")
    options = parser.parse_args()
    if options.against:
        print(f"| S/s | Fed | {options.against}, ms/s | Now, ms/s | Times faster | Range of the rounds |")
        print("|---:|---|---:|---:|---:|---|")
        for row in rows_against(options.against, options.rates, options.rounds):
            print(row, flush=True)
        return
    print("| S/s | Fed | pqnet, ms/s | × real time | pqopen-lib, ms/s | Times faster | × bare FFTs |")
    print("|---:|---|---:|---:|---:|---:|---:|")
    for rate in options.rates:
        print(*rows(rate, options.rounds), sep="\n", flush=True)


if __name__ == "__main__":
    main()
