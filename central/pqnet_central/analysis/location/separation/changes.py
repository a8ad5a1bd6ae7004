"""Find the time in which the network was in another state, from the readings alone.

A change of the network changes every source's pattern, so the whole week holds more patterns than either
state does. The search is for the period, once or daily, for which that is so both inside and outside it.
"""

from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Indices, Mask
from pqnet_central.analysis.location.screening import INTERVALS_PER_DAY
from pqnet_central.analysis.location.separation.subspace import Subspace

LEAST_INTERVALS = 48  # in each state
_BLOCK, _DAILY_BLOCK = 12, 4  # intervals: the steps of the first search
_MOST_NOISE = 5.0  # the variance, in units of the noise, up to which a direction counts as empty
_LEAST_SIGNAL = 20.0  # and from which it holds a source
_LEAST_DROP = 0.5  # the part of the whole week's excess variance there that must vanish
_PER_PATTERN = 0.05  # what one more pattern lowers `_misfit` by, even if it is only noise
_LOUD = 0.2  # of the 95 % value of an activity
_MOST_AGAINST = 0.4  # intervals on the wrong side of a period, as a part of the rarer activity's
_MOST_PATTERNS = 16  # bounds the work; the strongest are used


@dataclass(frozen=True)
class Period:
    """From slot `start` to before `end`. A `daily` one counts slots of the day, and may pass their end."""

    start: int
    end: int
    daily: bool

    def shorter_part(self) -> "Period":
        """The rest of the day in place of a daily period that takes most of it."""
        if not self.daily or 2 * (self.end - self.start) <= INTERVALS_PER_DAY:
            return self
        start = self.end % INTERVALS_PER_DAY
        return Period(start, start + INTERVALS_PER_DAY - self.end + self.start, daily=True)

    def holds(self, slots: Indices) -> Mask:
        if self.daily:
            return (slots - self.start) % INTERVALS_PER_DAY < self.end - self.start
        return (slots >= self.start) & (slots < self.end)


def propose(fit: Subspace, slots: Indices) -> Period | None:
    """The period that leaves most directions of the fit empty on both of its sides, if any does."""
    if fit.rank < 2 or len(slots) < 2 * LEAST_INTERVALS:
        return None
    moments = _moments(fit)
    whole = _variances(moments.sum(axis=0)[None])[0]
    found = []
    for daily, block in ((False, _BLOCK), (True, _DAILY_BLOCK)):
        index = (slots % INTERVALS_PER_DAY if daily else slots) // block
        count = INTERVALS_PER_DAY // block if daily else index.max() + 1
        blocks = np.zeros((count + 2, *moments.shape[1:]))
        np.add.at(blocks, index + 1, moments)
        # A change falls somewhere in the blocks `first` and `last`, so they count for neither side.
        first, last = np.triu_indices(count + 1, 2)
        first, last = first[first > 0] if daily else first, last[first > 0] if daily else last
        total, sizes = blocks.cumsum(axis=0), np.bincount(index + 1, minlength=count + 2).cumsum()
        inner, outer = (
            sizes[last - 1] - sizes[first],
            sizes[-1] - sizes[last] + sizes[np.maximum(first - 1, 0)],
        )
        usable = np.minimum(inner, outer) >= LEAST_INTERVALS - block
        first, last, inner, outer = (x[usable] for x in (first, last, inner, outer))
        inside = _variances(total[last - 1] - total[first])
        outside = _variances(total[-1] - total[last] + total[first] - blocks[first])
        left = (inside * inner[:, None] + outside * outer[:, None]) / (inner + outer)[:, None]
        empty = (np.maximum(inside, outside) < _MOST_NOISE) & (left - 1 < (1 - _LEAST_DROP) * (whole - 1))
        gain = np.where(empty & (whole > 1), np.log(whole / np.maximum(left, 1e-3)), 0).sum(axis=1)
        # Of periods that part the states, the right one has the most variation in its other directions.
        most = np.minimum(inside, outside)[:, -1]
        gain = ((gain + 1e-3 * np.log(most + 1e-9)) * (gain > 0) * (most > _LEAST_SIGNAL)).round(6)
        if gain.max(initial=0) > 0:
            start, end = (int((x[gain.argmax()] - 0.5) * block) for x in (first, last))
            found.append((gain.max(), Period(start, end, daily)))
    return max(found, key=lambda each: each[0])[1] if found else None


def sharpened(period: Period, inside: Subspace, outside: Subspace, whole: Subspace, slots: Indices) -> Period:
    """The period of the same kind in which the fit `inside` explains the readings better than `outside`."""
    better = _misfit(outside, whole) - _misfit(inside, whole) - _PER_PATTERN * (inside.rank - outside.rank)
    return _best_period(better, slots, period.daily)


def of_turns(first: Floats, second: Floats, slots: Indices) -> Period | None:
    """The period in which one of two activities takes the other's place, if there is one."""
    loud = first + second > _LOUD * np.quantile(first + second, 0.95)
    lead = np.sign(first - second) * loud
    if min((lead > 0).sum(), (lead < 0).sum()) < LEAST_INTERVALS / 4:
        return None
    periods = [_best_period(sign * lead, slots, daily) for daily in (False, True) for sign in (1, -1)]
    agreeing = [abs(lead @ (2 * x.holds(slots) - 1)) for x in periods]
    against = (loud.sum() - max(agreeing)) / 2
    return (
        periods[int(np.argmax(agreeing))]
        if against < _MOST_AGAINST * min((lead > 0).sum(), (lead < 0).sum())
        else None
    )


def _best_period(better: Floats, slots: Indices, daily: bool) -> Period:
    """The period with the highest sum of `better`."""
    if not daily:
        total = np.append(0, np.bincount(slots, better).cumsum())
        end = int((total - np.minimum.accumulate(total)).argmax())
        return Period(int(total[: end + 1].argmin()), end, daily=False)
    total = np.append(
        0, np.tile(np.bincount(slots % INTERVALS_PER_DAY, better, INTERVALS_PER_DAY), 2).cumsum()
    )
    starts, lengths = np.ogrid[:INTERVALS_PER_DAY, 1:INTERVALS_PER_DAY]
    gain = total[starts + lengths] - total[starts]
    start, length = np.unravel_index(gain.round(6).argmax(), gain.shape)
    return Period(int(start), int(start + length + 1), daily=True)


def _misfit(state: Subspace, whole: Subspace) -> Floats:
    """In each interval of the `whole` fit, the robust misfit of one state's patterns."""
    readings, variance = whole.readings, whole.meter_variance + whole.background_sigma[:, None] ** 2
    coordinates, _, common = readings.project(state.basis, state.offset, readings.known / variance)
    fitted = state.basis @ coordinates + state.offset[:, None] + readings.common_background * common
    misfit: Floats = np.log1p((readings.known * (readings.values - fitted) ** 2 / variance).sum(axis=0) / 30)
    return misfit


def _moments(fit: Subspace) -> Floats:
    """For each interval, the weighted products of 1 and its coordinates, scaled to a noise of 1."""
    coordinates, covariance, _ = fit.readings.project(fit.basis, fit.offset, fit.weights)
    coordinates, covariance = coordinates[:_MOST_PATTERNS], covariance[:, :_MOST_PATTERNS, :_MOST_PATTERNS]
    rank = len(coordinates)
    noise = np.median(covariance, axis=0) * np.eye(rank)
    for _ in range(4):
        weights = rank / np.einsum("tkl,kl->t", covariance, np.linalg.pinv(noise))
        noise = np.einsum("t,tkl->kl", weights, covariance) / len(weights)
    strengths, directions = np.linalg.eigh(noise)
    scaled = (directions / np.sqrt(np.maximum(strengths, 1e-30))).T @ coordinates
    terms = np.vstack([np.ones(len(weights)), scaled]).T
    moments = np.zeros((len(weights), rank + 2, rank + 2))
    moments[:, :-1, :-1] = weights[:, None, None] * terms[:, :, None] * terms[:, None, :]
    moments[:, -1, -1] = 1
    return moments


def _variances(sums: Floats) -> Floats:
    """From sums of `_moments`: the variances along the principal axes, rising."""
    means = sums[:, 1:-1, :1]
    scatter = sums[:, 1:-1, 1:-1] - means * means.swapaxes(1, 2) / (sums[:, :1, :1] + 1e-30)
    variances: Floats = np.maximum(np.linalg.eigvalsh(scatter / sums[:, -1:, -1:]), 0)
    return variances
