"""When the samples of a COMTRADE record were taken: by its rates, its time stamps, or both."""

from collections.abc import Iterator
from itertools import accumulate, pairwise

import numpy as np

from pqnet_edge.sources.formats.comtrade.config import Config
from pqnet_edge.sources.formats.comtrade.data import STAMP_RANGE, AsciiData, BinaryData
from pqnet_edge.sources.recording import MAX_RUNS, FloatArray, Run, cut_off
from pqnet_edge.sources.timeline import SampleTimes

Data = AsciiData | BinaryData


def find_runs(
    data: Data, forced_rate: float | None, force: bool = False
) -> tuple[tuple[Run, ...], list[str]]:
    """The runs, and notes on what did not add up. Reads the data once, and refuses it if it is damaged."""
    config = data.config
    rates, ends = [rate for rate, _ in config.rates], _ends(config)
    if forced_rate or not all(rates):
        timeline, found = SampleTimes(data.path.name), 0
        for times in _times(data):
            if not forced_rate:
                timeline.add(times[: max(ends[-1] - found, 0)] if ends[-1] else times)
            found += len(times)
        count, notes = _count(data, ends[-1], found, force)
        return (Run(0, forced_rate, count),) if forced_rate else timeline.runs(), notes
    found, jumps = _jumps(data, rates, ends)
    if len(ends) > 1 and ends[-1] != found == sum(last for _, last in config.rates):
        ends = list(accumulate(last for _, last in config.rates))
        found, jumps = _jumps(data, rates, ends)
    count, notes = _count(data, ends[-1], found, force)
    return _runs(rates, [min(end, count) for end in ends[:-1]] + [count], jumps), notes


def _ends(config: Config) -> list[int]:
    """Some recorders give each rate's number of samples where the standard asks for its last sample."""
    ends = [last for _, last in config.rates]
    return ends if ends == sorted(ends) else list(accumulate(ends))


def _count(data: Data, declared: int, found: int, force: bool) -> tuple[int, list[str]]:
    # One short is a recorder that counts from 0, provided that the file ends with a whole record.
    if not found or found < declared - _ends_cleanly(data, found):
        problem = (
            f"is cut off after sample {found} ({data.place(found)}): "
            f"its configuration declares {declared} samples"
        )
        return found, [cut_off(data.path.name, problem, force and found > 0)]
    if found == declared or not declared:
        return found, []
    count = min(found, declared)
    return count, [
        f"The data holds {found} samples and the configuration declares {declared}; {count} are read."
    ]


def _ends_cleanly(data: Data, found: int) -> bool:
    if isinstance(data, AsciiData):
        return next(data.table.rows([0])).numbers[0, 0] == 0 if found else False
    with data.path.open("rb") as file:
        file.seek(data.position)
        from_zero = file.read(4) == bytes(4)
    return from_zero and data.path.stat().st_size == data.position + found * data.record_type.itemsize


def _times(data: Data) -> Iterator[FloatArray]:
    """Stamps in seconds from the first. The 32 bits of a binary stamp may wrap, or hold a negative number."""
    last: float | None = None
    elapsed = 0.0
    for stamps in data.stamps():
        with np.errstate(all="ignore"):
            steps = np.diff(stamps, prepend=stamps[0] if last is None else last)
            steps[steps < -STAMP_RANGE / 2] += STAMP_RANGE
            counts = elapsed + np.cumsum(steps)
            times = counts * data.config.stamp_seconds
        last, elapsed = stamps[-1], counts[-1]
        yield times


def _jumps(data: Data, rates: list[float], ends: list[int]) -> tuple[int, dict[int, float]]:
    """The number of samples, and the seconds that the stamps skip before a sample.

    Stamps are believed only where nearly all of them follow the declared rates.
    """
    periods, found, strays, last = 1 / np.array(rates), 0, 0, 0.0
    jumps: dict[int, float] = {}
    for times in _times(data):
        numbers = found + np.arange(len(times))
        expected = periods[np.searchsorted(ends[:-1], numbers - 1, side="right")]
        with np.errstate(all="ignore"):
            excess = np.diff(times, prepend=last) - expected
        stray = np.flatnonzero(~(np.abs(excess) < expected / 2) & (numbers > 0))
        strays += len(stray)
        # At a change of rate some recorders step by the new period, which is a jump backwards.
        real = stray[
            (excess[stray] > 0) | (np.isin(numbers[stray], ends) & (excess[stray] > -expected[stray]))
        ]
        if len(jumps) <= MAX_RUNS:
            jumps.update(zip(numbers[real].tolist(), excess[real].tolist(), strict=True))
        found, last = found + len(times), times[-1]
    believed = strays <= len(rates) + found // 100 and len(jumps) <= MAX_RUNS
    return found, jumps if believed else {}


def _runs(rates: list[float], ends: list[int], jumps: dict[int, float]) -> tuple[Run, ...]:
    runs: list[Run] = []
    for first, stop in pairwise(sorted({0, *ends, *(at for at in jumps if at < ends[-1])})):
        rate = rates[int(np.searchsorted(ends, first, side="right"))]
        if runs and runs[-1].rate == rate and first not in jumps:
            runs[-1] = Run(runs[-1].offset, rate, runs[-1].samples + stop - first)
        else:
            runs.append(Run(runs[-1].end + jumps.get(first, 0) if runs else 0, rate, stop - first))
    return tuple(runs)
