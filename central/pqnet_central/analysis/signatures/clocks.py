"""How far each point's clock is out, from the fluctuation that its voltage shares with others.

A clock that is τ ahead turns the cross-spectrum by 2π f τ. Each point is compared with the one that
resembles it most, and the differences are added up along that tree.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from pqnet_central.analysis.signatures.series import (
    FEWEST_INTERVALS,
    CompactRows,
    Floats,
    Sums,
    block_sums,
    power,
    tone_significance,
    turns,
)
from pqnet_schema.signatures import BAND_EDGES, BAND_HERTZ, BANDS, FRAME_SECONDS

LARGEST_OFFSET = 0.8  # s, between two points: half of the shared power is lost there
_LAGS = np.arange(-LARGEST_OFFSET, LARGEST_OFFSET + 1e-9, 0.004)
_LAG_TURNS = turns(-_LAGS).T
BAND_WIDTHS = np.diff(BAND_EDGES) / FRAME_SECONDS
_LINE_BLOCKS, _WANDER_BLOCKS = 24, 168
_SHEARS = np.arange(-160, 161, 4)  # drift over the whole time, in steps of _LAGS
# Standard deviations. Noise reaches this at one of the 10,000 lines tried in about one pair of 100,000.
_SIGNIFICANT = 6.0
_CLEAR = 15.0
# Costs in log-likelihood: of a step of 0, 1, 2 and 3 lags from block to block, and of any jump.
_STEP_COSTS, _JUMP_COST = (0.0, 2.5, 3.5, 4.5), 12.0
_RIVAL_LAGS = 8  # further away than this, a second peak is another answer
_POINTS_FOR_ALL_BANDS = 700
_RADIANS = (2 * np.pi * BAND_HERTZ).astype(np.float32)
_UNSTEADY = 3.0  # standard deviations, for a clock to be followed from interval to interval
_REFINEMENTS = 4
_CHANCE_PEAK = 5.0  # the log-likelihood that noise gives the best lag of a block
_MOST_SHARPENING = 10.0


class Track(NamedTuple):
    """Seconds that one clock is ahead of another in each interval. `error` is infinite if a rival fits."""

    ahead: Floats
    error: float
    significance: float


@dataclass(frozen=True)
class Clocks:
    """Points with the same `reference` share a fluctuation, so that their clocks can be compared.

    `ahead` (points x intervals) and its standard `error` are in seconds, against that reference point.
    """

    reference: NDArray[np.intp]
    ahead: Floats
    error: Floats

    def groups(self) -> list[NDArray[np.intp]]:
        """Those of two or more points."""
        references, counts = np.unique(self.reference, return_counts=True)
        return [np.flatnonzero(self.reference == each) for each in references[counts > 1]]


def find_clocks(voltages: CompactRows) -> Clocks:
    count = len(voltages)
    tree = minimum_spanning_tree(2 - _likeness(voltages)).tocoo()
    tracks = {(a, b): compare(voltages.unit(a), voltages.unit(b)) for a, b in zip(*tree.coords, strict=True)}
    tree.data = np.array([float(track.significance > _SIGNIFICANT) for track in tracks.values()])
    links = tree.tocsr()
    links.eliminate_zeros()
    clocks = Clocks(np.arange(count), np.zeros((count, voltages.intervals)), np.zeros(count))

    def walk(root: int) -> NDArray[np.intp]:
        order, parents = breadth_first_order(links, root, directed=False)
        clocks.reference[order], clocks.ahead[root], clocks.error[root] = root, 0, 0
        for point in order[1:]:
            parent = parents[point]
            sign, track = (
                (1, tracks[parent, point]) if (parent, point) in tracks else (-1, tracks[point, parent])
            )
            clocks.ahead[point] = clocks.ahead[parent] + sign * track.ahead
            clocks.error[point] = np.hypot(clocks.error[parent], track.error)
        return np.sort(order)

    for first in np.unique(connected_components(links, directed=False)[1], return_index=True)[1]:
        members = walk(first)
        # No clock is known to be right. The one nearest to the median is the likeliest.
        ahead = clocks.ahead[members]
        walk(members[np.abs(ahead - np.median(ahead, axis=0)).mean(axis=1).argmin()])
    return clocks


def retained(seconds: Floats) -> Floats:
    """Bands x times: the part of a shared amplitude that is left when two clocks differ by so much."""
    widths, band = np.unique(BAND_WIDTHS, return_inverse=True)
    return retained_in(widths[:, None], seconds)[band]


def retained_in(width: Floats, seconds: Floats) -> Floats:
    """The phase turns within a band of `width` hertz, and the frames overlap only in part."""
    limited = np.minimum(np.abs(seconds), LARGEST_OFFSET)
    return np.asarray(np.sinc(width * limited) * (1 - limited / FRAME_SECONDS), np.float32)


def compare(first: Sums, second: Sums) -> Track:
    """How far the second signal's clock is ahead of the first's."""
    shared = np.flatnonzero(first.any(axis=0) & second.any(axis=0))
    if len(shared) < FEWEST_INTERVALS:
        return Track(np.zeros(first.shape[1]), np.inf, 0.0)
    during = slice(shared[0], shared[-1] + 1)
    track = _compare(_levelled(first[:, during]), _levelled(second[:, during]))
    return track._replace(ahead=np.pad(track.ahead, (during.start, first.shape[1] - during.stop), "edge"))


def _compare(first: Sums, second: Sums) -> Track:
    cross = first * second.conj()
    # Equal weight for all bands times best. But a single tone stands out only if it keeps its own weight.
    spread = np.sqrt(power(first).mean(axis=1) * power(second).mean(axis=1))[:, None]
    track = _track(cross * (1 / (spread + 0.02 * spread.mean() + 1e-30)))
    if track.significance > _CLEAR:
        return track
    plain = _track(cross)
    plain = plain._replace(significance=max(plain.significance, tone_significance(first, second)))
    return max(track, plain, key=lambda each: each.significance)


def _levelled(sums: Sums) -> Sums:
    """Loud intervals count more than quiet ones, but no few can outweigh the rest."""
    loudness = power(sums).mean(axis=0)
    return np.asarray(sums * (loudness + loudness.mean() + 1e-30) ** -0.5)


def _likeness(voltages: CompactRows) -> Floats:
    """Points x points: the mean coherence within single bands and some hours, which no clock error lowers."""
    count, length = len(voltages), int(np.clip(voltages.intervals // 4, 12, 48))
    everyone, stride = np.arange(count), 1 + count // _POINTS_FOR_ALL_BANDS
    shared, sizes = np.zeros((count, count), np.float32), []
    for block, start in enumerate(range(0, voltages.intervals, length)):
        sums = voltages.unit(everyone, times=slice(start, start + length))
        sums = sums * (1 + power(sums).mean(axis=1, keepdims=True)) ** -0.5
        for band in range(block % stride, BANDS, stride):
            rows = np.ascontiguousarray(sums[:, band])
            shared += power(rows @ rows.conj().T)
            sizes.append(power(rows).sum(axis=1))
    return np.asarray(shared / (np.transpose(sizes) @ np.array(sizes) + 1e-30))


def _track(cross: Sums) -> Track:
    """A steady drift, unless a clock that wanders or steps fits much better."""
    noise = power(cross).sum(axis=0) / 2
    if not noise.sum() > 0:
        return Track(np.zeros(len(noise)), np.inf, 0.0)
    line = _line(cross, noise)
    turned = cross * turns(-line.ahead)
    track = _path(cross, noise, turned, _WANDER_BLOCKS) or line
    turned = turned if track is line else cross * turns(-track.ahead)
    if track is line and _unsteadiness(turned) < _UNSTEADY:
        return line
    if len(noise) > _WANDER_BLOCKS and (finer := _path(cross, noise, turned, len(noise))):
        track = finer._replace(significance=max(finer.significance, track.significance))
    ahead = track.ahead
    for _ in range(_REFINEMENTS):
        ahead = ahead + _timing_errors(cross * turns(-ahead))
    return track._replace(ahead=ahead, error=max(track.error, _LAGS[1] - _LAGS[0]))


def _path(cross: Sums, noise: Floats, turned: Sums, blocks: int) -> Track | None:
    """A lag for each block, if that fits much better than the track by which `cross` was `turned`."""
    variance, summed = block_sums(noise, blocks) + 1e-30, block_sums(cross, blocks)

    def evidence(scores: Floats) -> Floats:
        return np.asarray(np.maximum(scores, 0) ** 2 / (2 * variance))

    by_lag = evidence((_LAG_TURNS @ summed).real).T
    # The shared part is no noise. Where it is clear, what is left across the best lag's phase is the noise.
    counts = block_sums(np.ones(len(noise), int), blocks)
    across = (cross * turns(-np.repeat(_LAGS[by_lag.argmax(axis=1)], counts))).imag
    most = np.clip(by_lag.max(axis=1) - _CHANCE_PEAK, 1, _MOST_SHARPENING)
    sharpening = np.clip(variance / (block_sums((across**2).sum(axis=0), blocks) + 1e-30), 1, most)
    by_lag *= sharpening[:, None]
    on_track = evidence(block_sums(turned.real.sum(axis=0), blocks)) @ sharpening
    by_chance = len(by_lag) / 2  # twice what noise gives a fixed path
    needed = max(1.005 * on_track + _JUMP_COST, by_chance + _SIGNIFICANT**2)
    if by_lag.max(axis=1).sum() < needed:  # no path can gain more
        return None
    path, gained = _likeliest_path(by_lag)
    if gained < needed:
        return None
    return Track(
        np.repeat(_LAGS[path], counts), _LAGS[1] - _LAGS[0], float(np.sqrt(2 * (gained - by_chance)))
    )


def _agreement(slopes: Floats) -> Floats:
    """By interval. Odd and even bands have independent noise, so they agree only on a real timing error."""
    return np.asarray(slopes[::2].sum(axis=0, dtype=np.float64) * slopes[1::2].sum(axis=0))


def _unsteadiness(turned: Sums) -> float:
    """The significance of the intervals' timing errors, in standard deviations."""
    agreement = _agreement(_RADIANS[:, None] * turned.imag)
    return float(agreement.sum() / (np.linalg.norm(agreement) or 1))


def _timing_errors(turned: Sums) -> Floats:
    """Seconds to add in each interval, shrunk by their noise (empirical Bayes)."""
    slopes = _RADIANS[:, None] * turned.imag
    sizes = _RADIANS[:, None] ** 2 * np.abs(turned)
    sizes *= (_RADIANS**2 @ turned.real).sum() / (sizes.sum() + 1e-30)
    spread = max(_agreement(slopes).sum(), 0) / (
        sizes[::2].sum(axis=0, dtype=np.float64) @ sizes[1::2].sum(axis=0) or 1
    )
    curvature = np.maximum(sizes.sum(axis=0, dtype=np.float64), 0)
    return np.asarray(
        spread * curvature * slopes.sum(axis=0) / (spread * curvature**2 + (slopes**2).sum(axis=0) + 1e-30)
    )


def _line(cross: Sums, noise: Floats) -> Track:
    """The best of a grid of offsets and drifts, refined by Newton's method."""
    times = np.linspace(-0.5, 0.5, len(noise))
    centres = block_sums(times, _LINE_BLOCKS) / block_sums(np.ones(len(times)), _LINE_BLOCKS)
    reach, step, sigma = _SHEARS[-1], _LAGS[1] - _LAGS[0], float(np.sqrt(noise.sum()))
    scores = np.pad((_LAG_TURNS @ block_sums(cross, _LINE_BLOCKS)).real.T, ((0, 0), (reach, reach)))
    shifted = np.lib.stride_tricks.sliding_window_view(scores, len(_LAGS), axis=1)
    shifts = np.rint(np.outer(_SHEARS, centres)).astype(int) + reach
    evidence = np.maximum(shifted[np.arange(len(centres)), shifts].sum(axis=1) / sigma, 0) ** 2 / 2
    # A periodic fluctuation fits at several lags: prefer the smallest, and say that it is unsure.
    plausible = evidence * (1 - 0.05 * np.abs(_LAGS) - 0.01 * np.abs(_SHEARS[:, None] * step))
    shear, lag = np.unravel_index(plausible.argmax(), evidence.shape)
    rival = evidence[shear, np.abs(np.arange(len(_LAGS)) - lag) > _RIVAL_LAGS].max()
    design = np.stack([np.ones(len(times)), times])
    line = np.array([_LAGS[lag], _SHEARS[shear] * step])
    for _ in range(2):
        turned = cross * turns(-line @ design)
        inverse = np.linalg.pinv(design * (_RADIANS**2 @ turned.real) @ design.T)
        line += np.clip(inverse @ design @ (_RADIANS @ turned.imag), -2 * step, 2 * step)
    covariance = inverse @ (design * (_RADIANS**2 @ turned.imag**2)) @ design.T @ inverse
    error = np.sqrt(covariance[0, 0] + covariance[1, 1] / 4)  # at either end
    unsure = rival > 0.9 * evidence[shear, lag] - 3
    return Track(line @ design, np.inf if unsure else float(error), float(turned.real.sum()) / sigma)


def _likeliest_path(evidence: Floats) -> tuple[NDArray[np.intp], float]:
    """Viterbi's algorithm over blocks x lags: each block's lag, and the evidence less the steps' costs."""
    totals = evidence.copy()
    for before, now in pairwise(totals):
        best = np.maximum(before, before.max() - _JUMP_COST)
        for step, cost in enumerate(_STEP_COSTS[1:], 1):
            paid = before - cost
            np.maximum(best[step:], paid[:-step], out=best[step:])
            np.maximum(best[:-step], paid[step:], out=best[:-step])
        now += best
    costs = np.full(2 * len(_LAGS) - 1, _JUMP_COST)
    costs[len(_LAGS) - len(_STEP_COSTS) :][: 2 * len(_STEP_COSTS) - 1] = _STEP_COSTS[:0:-1] + _STEP_COSTS
    path = [int(totals[-1].argmax())]
    for before in totals[-2::-1]:
        path.append(int((before - costs[len(_LAGS) - 1 - path[-1] :][: len(_LAGS)]).argmax()))
    return np.array(path[::-1]), float(totals[-1].max())
