"""W and Pinst for many slow signals at once. Attribution weights eight signals a phase."""

import math
from functools import reduce

import numpy as np

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.simd import ROWS, load_column, repeat, store_column
from pqnet_edge.flicker.envelopes import Signals, Values, convolve
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.weighting import PINST_SCALE, SETTLING_SECONDS, SMOOTHING_SECONDS, weighting_sections

_TAPS = 12
_TILE = 1024  # samples at a time, to stay in the first-level cache
_LEVEL_SECONDS = 27.3
_CLASSIFIER_RATE = 30.0


class WeightingBank:
    """Streams W of each row, and leaves out the first 20 s.

    Each block repeats the last sample of the one before. W sees only the changes within a block, so the
    caller may change how it computes the signals between blocks without making a step.
    """

    def __init__(self, rate: float, rows: int, lamp: int, mains: float) -> None:
        # The zeros form one FIR filter, which vectorises; only the poles need a recursion.
        # The first section's zero is the difference that is taken on the way in.
        sections = weighting_sections(rate, lamp, mains)
        zeros = reduce(np.convolve, sections[1:, :3])
        self._taps = np.pad(zeros, (0, _TAPS - zeros.size))[::-1].astype(np.float32)
        self._poles = np.ascontiguousarray(-sections[:, 4:], np.float64)
        self._changes, self._outputs = np.zeros((rows, _TAPS - 1), np.float32), np.zeros((rows, 11))
        self._unsettled = round(SETTLING_SECONDS) * round(rate)

    def feed(self, signals: Signals) -> Signals:
        """Rows x (1 + n) in; out come the settled ones of the last n columns."""
        weighted = np.empty((signals.shape[0], signals.shape[1] - 1), np.float32)
        _weigh(self._taps, self._poles, self._changes, self._outputs, signals, weighted)
        skipped = min(self._unsettled, weighted.shape[1])
        self._unsettled -= skipped
        return np.ascontiguousarray(weighted[:, skipped:])


class SeverityBank:
    """Gathers the distribution of Pinst from RMS envelopes and their W."""

    def __init__(self, rate: float, rows: int) -> None:
        self._rate, self._stride = float(rate), round(rate / _CLASSIFIER_RATE)
        self._state = np.zeros((rows, 2))
        self._seen = 0
        self._skip = self._stride - 1
        self._classifier = Classifier(rows)
        self._pending: list[Signals] = []

    def feed(self, envelopes: Signals, weighted: Signals) -> None:
        """`weighted` matches the last columns of `envelopes`."""
        pinst = np.empty((len(weighted), len(range(self._skip, weighted.shape[1], self._stride))), np.float32)
        _perceive(envelopes, weighted, self._rate, self._stride, self._skip, self._seen, self._state, pinst)
        self._seen += pinst.shape[1]
        self._skip = (self._skip - weighted.shape[1]) % self._stride
        self._pending.append(pinst)
        if len(self._pending) > 32:  # the classifier's cost is mostly per call
            self._classify()

    def take(self) -> Classifier:
        self._classify()
        classifier, self._classifier = self._classifier, Classifier(len(self._state))
        return classifier

    def _classify(self) -> None:
        if self._pending:
            self._classifier.add(np.concatenate(self._pending, axis=1))
            self._pending.clear()


@kernel
def _weigh(
    taps: Signals, poles: Values, history: Signals, outputs: Values, signals: Signals, weighted: Signals
) -> None:
    changes = np.empty(_TAPS - 1 + _TILE, np.float32)
    for first in range(0, len(weighted), ROWS):
        for start in range(0, weighted.shape[1], _TILE):
            for row in range(first, min(first + ROWS, len(weighted))):
                source, target = signals[row, start:], weighted[row, start : start + _TILE]
                for n in range(_TAPS - 1):
                    changes[n] = history[row, n]
                for n in range(target.size):
                    changes[n + _TAPS - 1] = source[n + 1] - source[n]
                for n in range(_TAPS - 1):
                    history[row, n] = changes[target.size + n]
                convolve(changes, taps, np.intp(1), target)  # a literal 1 would compile it again
            _resonate(poles, outputs, weighted, first, start, min(start + _TILE, weighted.shape[1]))


@kernel
def _resonate(poles: Values, outputs: Values, x: Signals, row: int, start: int, stop: int) -> None:
    """Six all-pole sections in place, on four rows, written out so that their states stay in registers."""
    pa, pb, pc = repeat(poles[0, 0]), repeat(poles[1, 0]), repeat(poles[2, 0])
    pd, pe, pf = repeat(poles[3, 0]), repeat(poles[4, 0]), repeat(poles[5, 0])
    qb, qc, qd = repeat(poles[1, 1]), repeat(poles[2, 1]), repeat(poles[3, 1])
    qe, qf = repeat(poles[4, 1]), repeat(poles[5, 1])
    # Once a tile is enough to keep decaying states out of the subnormal numbers, which are slow.
    a = load_column(outputs, row, 0) + repeat(1e-16)
    b, b2 = load_column(outputs, row, 1), load_column(outputs, row, 2)
    c, c2 = load_column(outputs, row, 3), load_column(outputs, row, 4)
    d, d2 = load_column(outputs, row, 5), load_column(outputs, row, 6)
    e, e2 = load_column(outputs, row, 7), load_column(outputs, row, 8)
    f, f2 = load_column(outputs, row, 9), load_column(outputs, row, 10)
    for n in range(start, stop):
        # Each section takes its neighbour's previous output, so that all six can run side by side.
        f, f2 = e + qf * f2 + pf * f, f
        e, e2 = d + qe * e2 + pe * e, e
        d, d2 = c + qd * d2 + pd * d, d
        c, c2 = b + qc * c2 + pc * c, c
        b, b2 = a + qb * b2 + pb * b, b
        a = load_column(x, row, n) + pa * a
        store_column(x, row, n, f)
    for k, output in enumerate((a, b, b2, c, c2, d, d2, e, e2, f, f2)):
        store_column(outputs, row, k, output)


@kernel
def _perceive(
    envelopes: Signals,
    weighted: Signals,
    rate: float,
    stride: int,
    skip: int,
    seen: int,
    state: Values,
    pinst: Signals,
) -> None:
    """Square, smooth and scale by the slowly following level. W(u²) / u² is 2 W(u) / u."""
    decay, follow = math.exp(-1 / (SMOOTHING_SECONDS * rate)), stride / (_LEVEL_SECONDS * rate)
    keep, scale = repeat(decay), repeat(4 * PINST_SCALE * (1 - decay))
    unsettled = envelopes.shape[1] - weighted.shape[1]
    for row in range(0, len(weighted), ROWS):
        smoothed, level = load_column(state, row, 0), load_column(state, row, 1)
        due, column = skip, 0
        for n in range(weighted.shape[1]):
            x = load_column(weighted, row, n)
            smoothed = keep * smoothed + x * x
            if n == due:
                gain = repeat(max(follow, 1 / (seen + column + 1)))
                level = level + gain * (load_column(envelopes, row, unsettled + n) - level)
                store_column(pinst, row, column, scale * smoothed / (level * level))
                due, column = due + stride, column + 1
        store_column(state, row, 0, smoothed)
        store_column(state, row, 1, level)
