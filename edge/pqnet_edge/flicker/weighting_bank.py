"""W and Pinst for many slow signals at once. Attribution weights eight signals a phase."""

import math
from functools import reduce

import numpy as np

from pqnet_edge.dsp.compiled import kernel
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
        self._changes, self._outputs = np.zeros((rows, _TAPS - 1), np.float32), np.zeros((rows, 6, 2))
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
        self._state = np.zeros((rows, 3))
        self._skip = self._stride - 1
        self._classifier = Classifier(rows)
        self._pending: list[Signals] = []

    def feed(self, envelopes: Signals, weighted: Signals) -> None:
        """`weighted` matches the last columns of `envelopes`."""
        pinst = np.empty((len(weighted), len(range(self._skip, weighted.shape[1], self._stride))), np.float32)
        _perceive(envelopes, weighted, self._rate, self._stride, self._skip, self._state, pinst)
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
    for row in range(weighted.shape[0]):
        for start in range(0, weighted.shape[1], _TILE):
            source, target = signals[row, start:], weighted[row, start : start + _TILE]
            for n in range(_TAPS - 1):
                changes[n] = history[row, n]
            for n in range(target.size):
                changes[n + _TAPS - 1] = source[n + 1] - source[n]
            for n in range(_TAPS - 1):
                history[row, n] = changes[target.size + n]
            convolve(changes, taps, np.intp(1), target)  # a literal 1 would compile it again
            _resonate(poles, outputs[row], target)


@kernel
def _resonate(poles: Values, outputs: Values, x: Signals) -> None:
    """Six all-pole sections in place, written out so that their states stay in registers."""
    pa, pb, qb, pc, qc = poles[0, 0], poles[1, 0], poles[1, 1], poles[2, 0], poles[2, 1]
    pd, qd, pe, qe, pf, qf = poles[3, 0], poles[3, 1], poles[4, 0], poles[4, 1], poles[5, 0], poles[5, 1]
    a, b, c, d, e, f = (
        outputs[0, 0],
        outputs[1, 0],
        outputs[2, 0],
        outputs[3, 0],
        outputs[4, 0],
        outputs[5, 0],
    )
    b2, c2, d2, e2, f2 = outputs[1, 1], outputs[2, 1], outputs[3, 1], outputs[4, 1], outputs[5, 1]
    a += 1e-16  # once a tile is enough to keep decaying states out of the subnormal numbers, which are slow
    for n in range(x.size):
        # Each section takes its neighbour's previous output, so that all six can run side by side.
        f, f2 = e + qf * f2 + pf * f, f
        e, e2 = d + qe * e2 + pe * e, e
        d, d2 = c + qd * d2 + pd * d, d
        c, c2 = b + qc * c2 + pc * c, c
        b, b2 = a + qb * b2 + pb * b, b
        a = x[n] + pa * a
        x[n] = f
    outputs[0, 0], outputs[1, 0], outputs[2, 0], outputs[3, 0], outputs[4, 0], outputs[5, 0] = (
        a,
        b,
        c,
        d,
        e,
        f,
    )
    outputs[1, 1], outputs[2, 1], outputs[3, 1], outputs[4, 1], outputs[5, 1] = b2, c2, d2, e2, f2


@kernel
def _perceive(
    envelopes: Signals, weighted: Signals, rate: float, stride: int, skip: int, state: Values, pinst: Signals
) -> None:
    """Square, smooth and scale by the slowly following level. W(u²) / u² is 2 W(u) / u."""
    keep, follow = math.exp(-1 / (SMOOTHING_SECONDS * rate)), stride / (_LEVEL_SECONDS * rate)
    for row in range(weighted.shape[0]):
        smoothed, level, seen = state[row, 0], state[row, 1], state[row, 2]
        samples, levels = weighted[row], envelopes[row, envelopes.shape[1] - weighted.shape[1] :]
        due, column = skip, 0
        for n in range(samples.size):
            smoothed = keep * smoothed + samples[n] * samples[n]
            if n == due:
                seen += 1
                level += max(follow, 1 / seen) * (levels[n] - level)
                pinst[row, column] = 4 * PINST_SCALE * (1 - keep) * smoothed / (level * level)
                due, column = due + stride, column + 1
        state[row, 0], state[row, 1], state[row, 2] = smoothed, level, seen
