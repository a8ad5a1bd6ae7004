"""The IEC 61000-4-15 flickermeter, from the squared voltage to Pinst."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import ROWS, load_column, repeat, store_column
from pqnet_edge.flicker.weighting import PINST_SCALE, SETTLING_SECONDS, SMOOTHING_SECONDS, weighting_sections

_LEVEL_SECONDS = 27.3
_OFFSET_SECONDS = 1.5
_DEAD_SECONDS = 1.0
_RECOVERY_SECONDS = 6.0
_SCALARS = 5
_TINY = 1e-30  # Keeps decaying states out of the subnormal numbers, which are very slow.


class Flickermeter:
    """Instantaneous flicker sensation, Pinst, from u² or from a squared RMS envelope.

    Pinst is NaN for the first 20 s. It is also NaN while the input is NaN or has been under `dead_level`
    for a second, and for 6 s after, since the return of the voltage is no flicker.

    Parameters
    ----------
    rate : float
        Values a second [1/s], 200 or more.
    channels : int
        The rows of each block.
    lamp : {230, 120}
        The lamp that is modelled [V].
    mains : {50, 60}
        Nominal frequency [Hz].
    dead_level : float, default 0
        RMS voltage [V] below which a channel counts as dead.

    References
    ----------
    IEC 61000-4-15, blocks 1 to 4.

    Examples
    --------
    A sinusoidal change of 0.25 % at 8.8 Hz gives Pinst 1 (table 1):

    >>> t = np.arange(30 * 800) / 800
    >>> rms = 230 * (1 + 0.0025 / 2 * np.sin(2 * np.pi * 8.8 * t))
    >>> pinst = Flickermeter(rate=800, channels=1, lamp=230, mains=50).feed(rms[None] ** 2)
    >>> round(float(np.nanmax(pinst)), 1)
    1.0
    """

    def __init__(
        self, *, rate: float, channels: int, lamp: int, mains: float, dead_level: float = 0.0
    ) -> None:
        self._rate = float(rate)
        self._dead_level = float(dead_level)
        self._sections = weighting_sections(rate, lamp, mains)
        self._half_cycle = rate / (2 * mains)
        self._level_state = np.zeros((channels, _SCALARS + int(self._half_cycle)))
        self._filter_state = np.zeros((channels, 2 * len(self._sections)))
        self._smoothed = np.zeros((channels, 1))

    def feed(self, squares: Floats) -> Floats:
        """Measure the next block.

        Parameters
        ----------
        squares : ndarray
            Squared voltage [V²], channels x samples.

        Returns
        -------
        ndarray
            Pinst, in the same shape. 1 is the threshold of perception.
        """
        squares = np.ascontiguousarray(squares, np.float32)
        deviation, pinst = np.empty(squares.shape), np.empty(squares.shape, np.float32)
        _adapt(squares, self._rate, self._half_cycle, self._dead_level, self._level_state, deviation, pinst)
        _filter(self._sections, self._filter_state, deviation)
        _smooth(deviation, self._rate, self._smoothed, pinst)
        return pinst


class OffsetFilter:
    """A recorder's offset d would beat with the mains, so this gives (u - d)² = u² - d (2u - d)."""

    def __init__(self, rate: float, channels: int) -> None:
        self._keep, self._state = math.exp(-1 / (_OFFSET_SECONDS * rate)), np.zeros((channels, 2))

    def feed(self, voltages: Floats, squares: Floats) -> Floats:
        """Both are low-passed, channels x samples."""
        result = np.empty(squares.shape, np.float32)
        _remove_offset(voltages, squares, self._keep, self._state, result)
        return result


def apply_sections(sections: Floats, state: Floats, signal: Floats) -> Floats:
    """Filter each row by second-order sections. `state` (rows x sections x 2) is carried on in place."""
    result = np.array(signal, np.float64, order="C")
    flat = state.reshape(len(state), -1)
    _filter(sections, flat, result)
    state[:] = flat.reshape(state.shape)
    return result


@kernel
def _remove_offset(voltages: Floats, squares: Floats, decay: float, state: Floats, result: Floats) -> None:
    """The offset is the voltage after two equal first-order low-passes."""
    keep, take, tiny = repeat(decay), repeat(1 - decay), repeat(_TINY)
    for row in range(0, len(result), ROWS):
        rough, offset = load_column(state, row, 0), load_column(state, row, 1)
        for n in range(result.shape[1]):
            u = load_column(voltages, row, n)
            rough = keep * rough + take * (u + tiny)
            offset = keep * offset + take * rough
            store_column(result, row, n, load_column(squares, row, n) - offset * (u + u - offset))
        store_column(state, row, 0, rough)
        store_column(state, row, 1, offset)


@kernel
def _adapt(
    squares: Floats, rate: float, half: float, dead: float, state: Floats, deviation: Floats, scale: Floats
) -> None:
    """Blocks 1 and 2: the relative deviation of u² from its level, and Pinst's scale (NaN if unsettled).

    The level follows the RMS over the last `half` samples, half a cycle. A row of `state` holds the scalars
    below, and then those samples as a ring.
    """
    slow, whole = 1 / (_LEVEL_SECONDS * rate), int(half)
    part, to_mean = half - whole, 1 / half
    for row in range(squares.shape[0]):
        kept, recent = state[row], state[row, _SCALARS:]
        place, level, seen, dead_for, blank, total = int(kept[0]), kept[1], kept[2], kept[3], kept[4], 0.0
        for k in range(whole):
            total += recent[k]
        for n in range(squares.shape[1]):
            square, rms = squares[row, n], 0.0
            known = square == square
            if known:
                oldest, recent[np.uintp(place)] = recent[np.uintp(place)], square
                place, total = place + 1 if place + 1 < whole else 0, total + square - oldest
                rms = math.sqrt(abs(total + part * oldest) * to_mean)
            live = rms > dead + 1e-9
            if live and blank <= 0 and seen * slow > 1:  # The usual case of what follows.
                level, seen, dead_for = level + slow * (rms - level), seen + 1, 0.0
                deviation[row, n], scale[row, n] = square / (level * level) - 1, PINST_SCALE
                continue
            dead_for = 0.0 if live else dead_for + 1
            if live:
                # A plain mean at first brings the level to its steady value at once.
                seen += 1
                level += (slow if seen * slow > 1 else 1 / seen) * (rms - level)
            if known and seen > 0 and dead_for < _DEAD_SECONDS * rate:
                deviation[row, n] = square / (level * level) - 1
                blank -= 1
            else:
                deviation[row, n] = 0
                blank = _RECOVERY_SECONDS * rate
            settled = blank <= 0 and seen > SETTLING_SECONDS * rate + 1
            scale[row, n] = PINST_SCALE if settled else np.nan
        kept[0], kept[1], kept[2], kept[3], kept[4] = place, level, seen, dead_for, blank


@kernel
def _filter(sections: Floats, state: Floats, signal: Floats) -> None:
    """In place, four rows and two sections a pass: their states then stay in registers."""
    tiny = repeat(_TINY)
    for row in range(0, len(signal), ROWS):
        for first in range(0, len(sections), 2):
            paired = first + 1 < len(sections)
            second = first + paired
            one, two = sections[first], sections[second]
            b0, b1, b2, a1, a2 = (
                repeat(one[0]),
                repeat(one[1]),
                repeat(one[2]),
                repeat(one[4]),
                repeat(one[5]),
            )
            d0, d1, d2, c1, c2 = (
                repeat(two[0]),
                repeat(two[1]),
                repeat(two[2]),
                repeat(two[4]),
                repeat(two[5]),
            )
            p, q = load_column(state, row, 2 * first), load_column(state, row, 2 * first + 1)
            r, s = load_column(state, row, 2 * second), load_column(state, row, 2 * second + 1)
            for n in range(signal.shape[1]):
                x = load_column(signal, row, n) + tiny
                y = b0 * x + p
                p, q = b1 * x + q - a1 * y, b2 * x + tiny - a2 * y
                z = d0 * y + r
                r, s = d1 * y + s - c1 * z, d2 * y + tiny - c2 * z
                store_column(signal, row, n, z if paired else y)
            store_column(state, row, 2 * second, r)
            store_column(state, row, 2 * second + 1, s)
            store_column(state, row, 2 * first, p)
            store_column(state, row, 2 * first + 1, q)


@kernel
def _smooth(weighted: Floats, rate: float, state: Floats, scale: Floats) -> None:
    """Block 4: square and smooth. `scale` becomes Pinst."""
    decay = math.exp(-1 / (SMOOTHING_SECONDS * rate))
    keep, take, tiny = repeat(decay), repeat(1 - decay), repeat(_TINY)
    for row in range(0, len(weighted), ROWS):
        smoothed = load_column(state, row, 0)
        for n in range(weighted.shape[1]):
            x = load_column(weighted, row, n)
            smoothed = keep * smoothed + take * (x * x + tiny)
            store_column(scale, row, n, load_column(scale, row, n) * smoothed)
        store_column(state, row, 0, smoothed)
