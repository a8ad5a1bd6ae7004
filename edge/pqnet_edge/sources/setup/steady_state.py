"""The part of a recording that shows the normal supply: as a rule, the steady part before the fault."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pqnet_edge.sources.recording import FloatArray
from pqnet_edge.sources.setup.probe import Probe, probe
from pqnet_edge.sources.setup.sine_fit import fit_sines, window_length

_LEVEL_BAND = 0.04  # of the highest phase: a steady part stays this close to its first window
_HERTZ_BAND = 2.0  # harmonics move the fit of two cycles by up to a hertz
_EVENT = 1.1  # levels this far apart are a dip or a swell of each other (EN 50160)
_HIGHEST_SWELL = 1.8  # an earth fault lifts the sound phases by √3; what rises more was not yet energised
_BALANCED = 0.85
_DEAD = 0.1
_LASTING_WINDOWS = 4
_BRIEF_SECONDS = 0.25  # a power swing or a furnace can seem steady for this long


@dataclass(frozen=True)
class SteadyPart:
    start: float  # seconds into the probe
    end: float
    levels: FloatArray  # of each voltage, in stored units
    frequency: float

    @property
    def level(self) -> float:
        return float(np.median(self.levels[self.levels >= 0.3 * self.levels.max()]))


@dataclass(frozen=True)
class SteadyState:
    """`normal` is the best guess. A nominal value that the user states may fit one of `parts` instead."""

    normal: SteadyPart
    parts: tuple[SteadyPart, ...] = ()
    is_disturbed: bool = False
    rival: SteadyPart | None = None  # the other end of the recording, where that could be the normal one
    only_decays: bool = False  # a ring-down with nothing before it


def find_steady_state(look: Probe, voltage: Sequence[int], trigger: float | None) -> SteadyState:
    """`trigger` is the recorder's, in seconds: it says that the recording starts before its event."""
    rows, length = list(voltage), window_length(look.rate)
    values, hop = look.values[rows], length // 2
    live = [index for index in rows if look.is_voltage_like(index)]
    hertz = float(look.frequency[live[0]]) if live else np.nan
    whole = SteadyPart(0, values.shape[1] / look.rate, look.level[rows], hertz)
    if not live or values.shape[1] < length + hop:
        return SteadyState(whole)
    fit = fit_sines(sliding_window_view(values, length, axis=1)[:, ::hop], look.rate)
    levels = np.abs(fit.phasor)
    strongest = levels.argmax(axis=0), np.arange(levels.shape[1])
    usable = fit.is_mains[strongest] & (levels.max(axis=0) > _DEAD * whole.levels.max())
    if _only_decays(levels.max(axis=0)):
        return SteadyState(whole, is_disturbed=True, only_decays=True)
    frequencies = fit.frequency[strongest]
    parts = tuple(
        SteadyPart(
            first * hop / look.rate,
            ((end - 1) * hop + length) / look.rate,
            np.median(levels[:, first:end], axis=1),
            float(np.median(frequencies[first:end])),
        )
        for first, end in _steady_runs(levels, frequencies, usable)
    )
    if not parts:
        return SteadyState(whole)
    if usable.all() and levels.max(axis=1).sum() < _EVENT * levels.min(axis=1).sum():
        return SteadyState(SteadyPart(0, whole.end, whole.levels, parts[0].frequency), parts)
    # A trigger soon after the first steady part shows that this is the supply before the fault.
    is_pre_fault = bool(
        trigger and length / look.rate < trigger < 2 * parts[0].end + 0.05 and not parts[0].start
    )
    stays_on = levels[:, -max(levels.shape[1] // 4, 1) :].max() > _BALANCED * parts[0].level
    if not is_pre_fault and stays_on and _never_settles(parts, whole.end):
        return SteadyState(replace(whole, frequency=parts[0].frequency), parts)
    normal, rival = _normal(parts, is_pre_fault)
    # The fit gives the fundamental alone; the level is a true RMS.
    exact = probe(values[:, round(normal.start * look.rate) : round(normal.end * look.rate)], look.rate).level
    return SteadyState(SteadyPart(normal.start, normal.end, exact, normal.frequency), parts, True, rival)


def _only_decays(levels: FloatArray) -> bool:
    """Falls from the first window on, with no step."""
    above = levels[: np.argmax(np.r_[levels < 0.5 * levels[0], True])]
    if len(above) < 3 * _LASTING_WINDOWS or above[-1] > 0.8 * above[0] or levels.max() > _EVENT * levels[0]:
        return False
    falls = -np.diff(np.log(above[::3]))
    return bool(falls.min() > 0.3 * falls.mean())


def _steady_runs(
    levels: FloatArray, frequencies: FloatArray, usable: FloatArray
) -> Iterator[tuple[int, int]]:
    """First and end of each run of like windows. One suffices at the start: pre-fault time is short."""
    first = 0
    for at in range(1, len(usable) + 1):
        if (
            at < len(usable)
            and usable[first]
            and usable[at]
            and np.abs(levels[:, at] - levels[:, first]).max() <= _LEVEL_BAND * levels[:, first].max()
            and abs(frequencies[at] - frequencies[first]) <= _HERTZ_BAND
        ):
            continue
        if usable[first] and at - first >= (_LASTING_WINDOWS if first > 1 else 2 - (first == 0)):
            yield first, at
        first = at


def _never_settles(parts: tuple[SteadyPart, ...], seconds: float) -> bool:
    lengths = [part.end - part.start for part in parts]
    recovers = parts[-1].end > seconds - 0.05 and abs(parts[-1].level / parts[0].level - 1) < _LEVEL_BAND
    return lengths[0] < _BRIEF_SECONDS and not recovers and (len(parts) > 10 or sum(lengths) < seconds / 4)


def _normal(parts: tuple[SteadyPart, ...], is_pre_fault: bool) -> tuple[SteadyPart, SteadyPart | None]:
    """The first part, unless the recording began in a dip or a swell and shows the recovery."""
    first, last = parts[0], parts[-1]
    highest = max(filter(_is_balanced, parts), key=lambda part: part.level, default=first)
    if highest.level > _HIGHEST_SWELL * first.level:
        return highest, None
    if not _is_balanced(last) or abs(last.frequency - first.frequency) > _HERTZ_BAND:
        return first, None
    if not _is_balanced(first):
        return (last if _seconds_like(last, parts) > first.end - first.start else first), None
    if is_pre_fault or 1 / _EVENT < last.level / first.level < _EVENT:
        return first, None
    if last.level > first.level and _seconds_like(last, parts) > _seconds_like(first, parts):
        return last, first
    return first, last if _seconds_like(last, parts) > _seconds_like(first, parts) else None


def _is_balanced(part: SteadyPart) -> bool:
    return bool(part.levels.min() > _BALANCED * part.levels.max())


def _seconds_like(one: SteadyPart, parts: tuple[SteadyPart, ...]) -> float:
    return sum(part.end - part.start for part in parts if abs(part.level / one.level - 1) < _LEVEL_BAND)
