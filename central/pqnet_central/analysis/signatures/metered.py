"""The sources on metered feeders: which they are, and how much of a point's flicker each causes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pqnet_central.analysis.signatures.clocks import Clocks, retained
from pqnet_central.analysis.signatures.feeders import LEAST_PST, Feeder, feeder_of
from pqnet_central.analysis.signatures.regression import fit, with_changing_gains
from pqnet_central.analysis.signatures.series import (
    FEWEST_INTERVALS,
    Floats,
    Mask,
    Series,
    Sums,
    power,
    tone_significance,
)
from pqnet_central.analysis.signatures.shares import Contribution, Overlap, Power, sampling_error
from pqnet_schema.signatures import ROUNDING_NOISE

# Squared coherence over what chance gives; chance exceeds 5 once in 150.
_WORTH_FITTING, _SURELY_RELATED = 5.0, 12.0
_MOST_AT_A_POINT = 8
_ENOUGH_FOR_A_TONE = 72  # intervals
_MIRRORED = 0.5  # the part of a feeder's current that a source explains, for the two to count as one
_MIRROR_BANDS = 8  # with one gain; in fewer, a rhythm would mirror any other that shares its harmonics
_CHANCE_OVERLAP = 0.03
_LEAST_LEFT = 0.1  # of its current, for such a feeder to hold a source of its own as well


@dataclass(frozen=True)
class MeteredSource:
    """`rows` are its own fluctuations by the reference clock, and `variance` their exact size by interval.

    `currents` is the power of the sums of its currents, and `calibration` their exact variance over that.
    `contamination` is the feeder's. `companions` are the points whose current mirrors it: its compensator, or
    a second meter on the same current.
    """

    point: int
    rows: Sums
    variance: Floats
    currents: Floats
    calibration: Floats
    contamination: float
    companions: list[int] = field(default_factory=list)

    @property
    def present(self) -> Mask:
        return np.asarray(self.calibration > 0)


class Explained(NamedTuple):
    """One point's voltage: the contributions by index of source, and what they leave."""

    contributions: dict[int, Contribution]
    rest: Sums
    rest_variance: Floats  # phases x intervals
    leak: float  # the sources' variance that is still in `rest`, summed over the intervals


def find_sources(
    candidates: Iterable[int], load: Callable[[int], Series], mains: Sequence[float], clocks: Clocks
) -> list[MeteredSource]:
    """`candidates` come strongest first. Each is judged without what the sources before it explain.

    That leaves a source only its own fluctuation, and gives its following to the source that it follows.
    """
    sources: list[MeteredSource] = []
    for point in candidates:
        series = load(point)
        whole, measured = feeder_of(series, mains[point]), series.load > 0
        related = _related(np.stack([whole.voltage, whole.drop]), sources, point, clocks, _SURELY_RELATED)
        found = fit(
            np.concatenate([whole.voltage[None], whole.current]),
            [_as_seen(sources[index], point, clocks, measured) for index in related],
            _MIRROR_BANDS,
        )
        own = replace(whole, voltage=found.rest[0], current=found.rest[1:])
        size = float(power(whole.current).sum())
        mirrored = [float(power(part[1:]).sum()) / size for part in found.parts]
        left = float(power(own.current).sum()) / size
        if left > _LEAST_LEFT and own.may_matter() and own.own_flicker() >= LEAST_PST:
            # A lesser likeness is left to the joint fit: taking it out here would favour the earlier source.
            shared = sum(
                part[1:] for part, size in zip(found.parts, mirrored, strict=True) if size > _MIRRORED
            )
            sources.append(_source(point, replace(whole, current=whole.current - shared), series))
        elif mirrored and max(mirrored) > _MIRRORED and _is_active(whole):
            sources[related[int(np.argmax(mirrored))]].companions.append(point)
    return sources


def explain(series: Series, point: int, sources: Sequence[MeteredSource], clocks: Clocks) -> Explained:
    """A source that is left out causes nothing measurable here, or cannot be compared with this point."""
    chosen = _related(series.balanced[None], sources, point, clocks, _WORTH_FITTING)
    found = fit(series.voltage, [_as_seen(sources[index], point, clocks, series.present) for index in chosen])
    overlaps, found = _overlaps(found.parts, series.voltage), with_changing_gains(found)
    powers, lost = [], np.zeros_like(found.unexplained)
    room = found.unexplained.sum(axis=(0, 2))
    for index, part, by_chance, gain_error in zip(
        chosen, found.parts, found.by_chance, found.gain_errors, strict=True
    ):
        source, seen = sources[index], power(part)
        seen *= np.maximum(1 - by_chance / (seen.sum(axis=(1, 2)) + 1e-30), 0)[:, None, None]
        # Unequal clocks and rounding move some of the source's power into the rest. A tone loses less than a
        # broad spectrum does, so no band gets back more than its rest holds.
        kept = retained(clocks.ahead[point] - clocks.ahead[source.point]) ** 2 * (1 - 2 * ROUNDING_NOISE)
        moved = seen * (1 / kept - 1)
        moved *= np.minimum(room / (moved.sum(axis=(0, 2)) + 1e-30), 1)[:, None]
        lost += moved
        powers.append(
            Power.of(
                seen + moved,
                seen,
                found.unexplained,
                source.calibration,
                source.currents,
                gain_error,
                source.contamination,
            )
        )
    rest = np.maximum((found.unexplained - lost).sum(axis=1), 0)
    rest_error = sampling_error(found.rest, found.unexplained) if chosen else rest[0]
    contributions = {
        index: Contribution.among(
            own, powers, rest, rest_error, series.present & sources[index].present, overlap
        )
        for index, own, overlap in zip(chosen, powers, overlaps, strict=True)
    }
    return Explained(contributions, found.rest, rest, float(lost.sum()) / len(lost))


def _overlaps(parts: Sequence[Sums], voltage: Sums) -> list[Overlap]:
    """Sources in a fixed rhythm with each other add up or cancel."""
    cross, whole = np.zeros((len(parts),) * 2), float(np.vdot(voltage, voltage).real)
    for pair in combinations(range(len(parts)), 2):
        cross[pair] = 2 * np.vdot(*(parts[index] for index in pair)).real / whole
    cross *= np.abs(cross) > _CHANCE_OVERLAP
    return [Overlap(float(own), float(cross.sum())) for own in (cross + cross.T).sum(axis=1)]


def _is_active(feeder: Feeder) -> bool:
    """Its current changes more than any passive load's: four times as much as a resistor's."""
    return replace(feeder, known=False).may_matter()


def _source(point: int, feeder: Feeder, series: Series) -> MeteredSource:
    weights = np.array([np.cos(feeder.angle) ** 2, np.sin(feeder.angle) ** 2, 0.5, 0.5])[
        : len(series.current)
    ]
    rows, currents = (
        feeder.own_rows(series.unbalanced),
        np.tensordot(weights.astype(np.float32), power(series.current), 1),
    )
    projected = currents.sum(axis=0)
    calibration = weights @ series.current_variance / np.where(projected > 0, projected, np.inf)
    variance = power(rows[0]).sum(axis=0) * calibration
    return MeteredSource(point, rows, variance, currents, calibration, feeder.contamination)


def _as_seen(source: MeteredSource, point: int, clocks: Clocks, measured: Mask) -> Sums:
    return np.asarray(source.rows * (retained(clocks.ahead[point] - clocks.ahead[source.point]) * measured))


def _related(
    signals: Sums, sources: Sequence[MeteredSource], point: int, clocks: Clocks, threshold: float
) -> list[int]:
    """The sources that any of these signals is most coherent with."""
    scores, sizes = {}, power(signals).reshape(len(signals), -1)
    measured = signals[0].any(axis=0)
    for index, source in enumerate(sources):
        comparable = clocks.reference[source.point] == clocks.reference[point]
        count = (measured & source.present).sum()
        if comparable and count >= FEWEST_INTERVALS:
            drop = source.rows[0].ravel()
            shared = power(signals.reshape(len(signals), -1) @ drop.conj())
            scores[index] = float((shared / (sizes @ power(drop) + 1e-36)).max())
            if count < _ENOUGH_FOR_A_TONE:
                scores[index] = max(scores[index], tone_significance(signals[0], source.rows[0]) ** 2 / 2)
    best = sorted(scores, key=scores.__getitem__, reverse=True)[:_MOST_AT_A_POINT]
    return [index for index in best if scores[index] > threshold]
