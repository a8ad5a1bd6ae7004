"""The IEC 61000-4-15 flickermeter, from the squared voltage to Pinst."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.weighting import PINST_SCALE, SETTLING_SECONDS, SMOOTHING_SECONDS, weighting_sections

_LEVEL_SECONDS = 27.3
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
        self._filter_state = np.zeros((channels, len(self._sections), 2))
        self._smoothed = np.zeros(channels)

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


def apply_sections(sections: Floats, state: Floats, signal: Floats) -> Floats:
    """Filter each row by second-order sections. `state` (rows x sections x 2) is carried on in place."""
    result = np.array(signal, np.float64, order="C")
    _filter(sections, state, result)
    return result


@kernel
def _adapt(
    squares: Floats, rate: float, half: float, dead: float, state: Floats, deviation: Floats, scale: Floats
) -> None:
    """Blocks 1 and 2: the relative deviation of u² from its level, and Pinst's scale (NaN if unsettled).

    The level follows the RMS over the last `half` samples, half a cycle. A row of `state` holds the scalars
    below, and then those samples as a ring.
    """
    slow, whole = 1 / (_LEVEL_SECONDS * rate), int(half)
    for row in range(squares.shape[0]):
        kept, recent = state[row], state[row, _SCALARS:]
        place, level, seen, dead_for, blank, total = int(kept[0]), kept[1], kept[2], kept[3], kept[4], 0.0
        for k in range(whole):
            total += recent[k]
        for n in range(squares.shape[1]):
            square, rms = squares[row, n], 0.0
            known = square == square
            if known:
                oldest, recent[place] = recent[place], square
                place, total = place + 1 if place + 1 < whole else 0, total + square - oldest
                rms = math.sqrt(abs(total + (half - whole) * oldest) / half)
            live = rms > dead + 1e-9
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
    """In place, two sections a pass: their states then stay in registers."""
    for row in range(signal.shape[0]):
        for first in range(0, len(sections), 2):
            paired = first + 1 < len(sections)
            second = first + paired
            b0, b1, b2 = sections[first, 0], sections[first, 1], sections[first, 2]
            d0, d1, d2 = sections[second, 0], sections[second, 1], sections[second, 2]
            a1, a2, c1, c2 = sections[first, 4], sections[first, 5], sections[second, 4], sections[second, 5]
            p, q = state[row, first, 0], state[row, first, 1]
            r, s = state[row, second, 0], state[row, second, 1]
            for n in range(signal.shape[1]):
                x = signal[row, n] + _TINY
                y = b0 * x + p
                p, q = b1 * x + q - a1 * y, b2 * x - a2 * y + _TINY
                z = d0 * y + r
                r, s = d1 * y + s - c1 * z, d2 * y - c2 * z + _TINY
                signal[row, n] = z if paired else y
            state[row, second, 0], state[row, second, 1] = r, s
            state[row, first, 0], state[row, first, 1] = p, q


@kernel
def _smooth(weighted: Floats, rate: float, state: Floats, scale: Floats) -> None:
    """Block 4: square and smooth. `scale` becomes Pinst."""
    keep = math.exp(-1 / (SMOOTHING_SECONDS * rate))
    for row in range(weighted.shape[0]):
        smoothed = state[row]
        for n in range(weighted.shape[1]):
            smoothed = keep * smoothed + (1 - keep) * (weighted[row, n] ** 2 + _TINY)
            scale[row, n] *= smoothed
        state[row] = smoothed
