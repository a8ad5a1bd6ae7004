"""W and Pinst for many slow signals at once. Attribution weights eight signals a phase."""

import math

import numpy as np

from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.flicker.envelopes import Signals, Values
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.flicker.weighting import PINST_SCALE, SETTLING_SECONDS, SMOOTHING_SECONDS, weighting_sections

_LANES = 16  # signals interleaved, so that vector instructions run across them
_TILE = 128  # samples at a time, to stay in the first-level cache
_LEVEL_SECONDS = 27.3
_CLASSIFIER_RATE = 30.0


class WeightingBank:
    """Streams W of up to 16 signals, and leaves out the first 20 s.

    Each block repeats the last sample of the one before. W sees only the changes within a block, so the
    caller may change how it computes the signals between blocks without making a step.
    """

    def __init__(self, rate: float, lamp: int, mains: float) -> None:
        self._sections = weighting_sections(rate, lamp, mains).astype(np.float32)
        self._sections[0, :3] = 1, 0, 0  # the high-pass's difference is taken on the way in
        self._history = np.zeros((len(self._sections) + 1, 2 * _LANES), np.float32)
        self._unsettled = round(SETTLING_SECONDS) * round(rate)

    def feed(self, signals: Signals) -> Signals:
        """Rows x (1 + n) in; out come the settled ones of the last n columns."""
        weighted = np.empty((signals.shape[0], signals.shape[1] - 1), np.float32)
        _weigh(self._sections, self._history, signals, weighted)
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
def _weigh(sections: Signals, history: Signals, signals: Signals, weighted: Signals) -> None:
    x, y = np.zeros((_TILE + 2) * _LANES, np.float32), np.zeros((_TILE + 2) * _LANES, np.float32)
    for start in range(0, weighted.shape[1], _TILE):
        count = min(_TILE, weighted.shape[1] - start)
        size = count * _LANES
        for k in range(x.size):
            x[k] = 1e-15  # keeps decaying states out of the subnormal numbers, which are very slow
        for row in range(signals.shape[0]):
            source, lane = signals[row, start:], x[2 * _LANES + row :]
            for n in range(count):
                lane[n * _LANES] += source[n + 1] - source[n]
        for k in range(2 * _LANES):
            x[k], history[0, k] = (
                history[0, k],
                x[size + k] if size + k >= 2 * _LANES else history[0, size + k],
            )
        for index in range(sections.shape[0]):
            for k in range(2 * _LANES):
                y[k] = history[index + 1, k]
            _section(sections[index], x, y, size)
            for k in range(2 * _LANES):
                history[index + 1, k] = y[size + k]
            x, y = y, x
        for row in range(signals.shape[0]):
            target, lane = weighted[row, start:], x[2 * _LANES + row :]
            for n in range(count):
                target[n] = lane[n * _LANES]


@kernel
def _section(section: Signals, x: Signals, y: Signals, size: int) -> None:
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    for k in range(size):
        forward = b0 * x[k + 2 * _LANES] + b1 * x[k + _LANES] + b2 * x[k] + np.float32(1e-15)
        y[k + 2 * _LANES] = forward - a2 * y[k] - a1 * y[k + _LANES]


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
