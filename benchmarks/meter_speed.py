"""CPU time of the meter beside pqopen-lib and the bare FFTs, all in one run.

    python -m benchmarks.meter_speed [--rates 10240] [--rounds 3]

Three voltages and three currents of a fluctuating load, for a whole 10-minute record. pqnet measures
everything, attribution included; pqopen-lib has only harmonics to order 50 and flicker on. Each figure is
the best round's.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from daqopen.channelbuffer import AcqBuffer
from pqopen.powersystem import PowerSystem
from scipy.fft import rfft

from benchmarks.meter_load import SECONDS, START, fluctuating_load
from pqnet_edge.meter.meter import Meter, measure

PEER_SECONDS = 60  # pqopen-lib's cost grows with the signal's length alone, so a part of it tells enough.


def whole(signal: np.ndarray, rate: int) -> None:
    record = measure(signal[:3], signal[3:], rate=rate, nominal_voltage=230, start=START).records[0]
    assert record.pst and record.flicker_share and record.pst_discriminated and record.variation_phase


def live(signal: np.ndarray, rate: int) -> None:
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rates", type=int, nargs="+", default=[3200, 10240, 25600])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    print("| S/s | Fed | pqnet, ms/s | × real time | pqopen-lib, ms/s | Times faster | × bare FFTs |")
    print("|---:|---|---:|---:|---:|---:|---:|")
    for rate in options.rates:
        print(*rows(rate, options.rounds), sep="\n", flush=True)


if __name__ == "__main__":
    main()
