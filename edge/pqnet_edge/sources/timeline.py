"""From a time stamp on every sample to a few runs of evenly spaced samples."""

from itertools import pairwise

import numpy as np

from pqnet_edge.sources.recording import MAX_RUNS, FloatArray, Run
from pqnet_schema.errors import InputError

JITTER = 0.25  # of a step: stamps that stray less than this from an even grid are taken to lie on it


class SampleTimes:
    """Fits a broken line through time against sample number, and keeps only its corners."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._numbers: list[float] = []
        self._times: list[float] = []
        self._rounding = 0.0
        self._real_corners = 0
        self._sums = np.zeros(2)  # of the times, and of time x sample number
        self.samples = 0

    def add(self, times: FloatArray, last_digit: float = 0.0) -> None:
        """Take the next samples' stamps, in seconds. `last_digit` is the coarsest digit written."""
        if not len(times):
            return
        self._check_order(times)
        rounding = max(_rounding(times), last_digit if _is_rounded_to(times, last_digit) else 0.0)
        self._rounding = max(self._rounding, rounding)
        numbers = self.samples + np.arange(len(times), dtype=np.float64)
        corners = self._corners(numbers, times, rounding)
        self._numbers += numbers[corners].tolist()
        self._times += times[corners].tolist()
        elapsed = times - self._times[0]
        self._sums += elapsed.sum(), elapsed @ numbers
        self.samples += len(times)
        self._real_corners += max(len(corners) - 2, 0)  # each piece brings its two ends
        self._check_size(self._real_corners)

    def runs(self) -> tuple[Run, ...]:
        if self.samples < 2 or self._times[-1] == self._times[0]:
            raise InputError(f"{self._name}: the time stamps do not advance; give --rate")
        numbers, times = np.array(self._numbers), np.array(self._times) - self._times[0]
        corners = self._corners(numbers, times, self._rounding)
        if self._rounding and len(corners) == 2:
            return (Run(0, self._fitted_rate(), self.samples),)
        legs = []
        for first, last in pairwise(corners):
            samples, seconds = int(numbers[last] - numbers[first]), float(times[last] - times[first])
            if seconds <= 0:
                raise InputError(
                    f"{self._name}: the time stands still at sample {numbers[last] + 1:.0f}; give --rate"
                )
            legs.append(Run(float(times[first]), samples / seconds, samples))
        return _close_runs(legs, last_time=float(times[-1]))

    def _fitted_rate(self) -> float:
        """By least squares, since the first and last of rounded stamps are each up to half a digit out."""
        count = self.samples
        return float(count * (count**2 - 1) / 12 / (self._sums[1] - self._sums[0] * (count - 1) / 2))

    def _check_order(self, times: FloatArray) -> None:
        steps = np.diff(times, prepend=self._times[-1] if self._times else times[0])
        wrong = np.flatnonzero(~(steps >= 0) | ~np.isfinite(times))
        if len(wrong):
            raise InputError(
                f"{self._name}: the time is missing or goes backwards at sample "
                f"{self.samples + wrong[0] + 1}; "
                "if the samples are evenly spaced, give --rate"
            )

    def _check_size(self, corners: int) -> None:
        if corners > MAX_RUNS:
            raise InputError(
                f"{self._name}: the time stamps change pace more than {MAX_RUNS} times; "
                "if the samples are evenly spaced, give --rate"
            )

    def _corners(self, numbers: FloatArray, times: FloatArray, rounding: float) -> list[int]:
        """Ramer-Douglas-Peucker: split a leg at its worst stamp until every stamp is near its leg."""
        corners = {0, len(times) - 1}
        legs = [(0, len(times) - 1)]
        while legs:
            first, last = legs.pop()
            if last - first < 2:
                continue
            step = (times[last] - times[first]) / (numbers[last] - numbers[first])
            inner = slice(first + 1, last)
            stray = np.abs(times[inner] - times[first] - step * (numbers[inner] - numbers[first]))
            worst = first + 1 + int(stray.argmax())
            if stray.max() > max(JITTER * step, 1.01 * rounding):
                corners.add(worst)
                self._check_size(len(corners))
                legs += [(first, worst), (worst, last)]
        return sorted(corners)


def _is_rounded_to(times: FloatArray, digit: float) -> bool:
    """Whether so coarse a digit shows as uneven steps, again and again."""
    steps = np.diff(times)
    if len(steps) < 8 or digit <= JITTER * steps.mean():
        return False
    return bool(
        np.count_nonzero(np.abs(steps - steps.mean()) > JITTER * steps.mean()) > max(2, len(steps) // 500)
    )


def _rounding(times: FloatArray) -> float:
    """The last digit of stamps that are written too coarsely to step evenly; otherwise 0."""
    steps = np.diff(times)
    if len(steps) < 8 or not steps.any():
        return 0.0
    mean = np.sort(steps)[: -max(1, len(steps) // 1000)].mean() or steps.mean()
    for digit in 10.0 ** np.arange(0, -10, -1):
        counts = steps / digit
        if np.abs(counts - np.rint(counts)).max() < 0.01 and counts.max() > 0.5:
            # Rounding makes steps one digit apart, again and again; a lost sample or two does not.
            uneven = np.count_nonzero(np.abs(np.rint(counts - np.median(counts))) == 1)
            return float(digit) if digit > JITTER * mean and uneven > max(2, len(steps) // 500) else 0.0
    return 0.0


def _close_runs(legs: list[Run], last_time: float) -> tuple[Run, ...]:
    """A leg of one step is a gap: its sample ends the run before. So does the last sample of all."""
    usual = max(legs, key=lambda leg: leg.samples).rate
    runs: list[Run] = []
    for leg in [*legs, Run(last_time, usual, 1)]:
        if leg.samples > 1:
            runs.append(leg)
        elif runs and abs(leg.offset - runs[-1].end) * runs[-1].rate < JITTER:
            runs[-1] = Run(runs[-1].offset, runs[-1].rate, runs[-1].samples + 1)
        else:
            runs.append(Run(leg.offset, max(usual, leg.rate), 1))
    return tuple(runs)
