"""Fitting Z to ΔV = -Z ΔI where the load changed, and not where it merely followed the voltage."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.changes import OVERLAP, Changes
from pqnet_edge.flicker.envelopes import Signals, Values
from pqnet_edge.flicker.misfit import Impedances, ImpedanceSpectrum, Mask, supply_response
from pqnet_schema.records import ImpedanceRefusal

WEAKEST_SUPPLY = 0.25  # |Z| / |V / I|. A load that follows the voltage shows ΔV / ΔI near V / I.
LARGEST_UNCERTAINTY = 0.15  # of |Z|
_SECTOR = np.cos(np.radians(60))  # a supply lies within 60° of 45°
_SIGNIFICANT = 16.0  # squared standard errors
_FEWEST_FRAMES = 3  # one step shows in two frames
_JUMP, _JUMP_SIGNIFICANT = 0.1, 60.0  # a switching operation moves Z by this part, in squared errors
_ROUNDING = 1e-4  # residuals below this part of |ΔV|² are single-precision noise
_ONE_SIDED = 0.02  # with less of the weight in one sideband, X is taken to be an inductor's
_ROUNDS, _CONVERGED = 4, 0.01


@dataclass(frozen=True)
class Fit:
    track: Impedances  # ohms, one for each frame
    uncertainty: float  # ohms: standard uncertainty of the last
    inductance: float  # the part of X that grows with frequency as an inductor's does
    spectrum: ImpedanceSpectrum
    misfit: float
    resistance_slope: float
    holds_when_slow: bool
    is_turned: bool = False  # its angle is no supply's


@dataclass(frozen=True)
class _Evidence:
    """Each frame's estimate is `cross / weight`, and its variance about `1 / weight`."""

    cross: Impedances
    weight: Values
    following: Values  # bounds the part of `cross` that a load following the voltage could have made

    def __getitem__(self, frames: slice) -> "_Evidence":
        return _Evidence(self.cross[frames], self.weight[frames], self.following[frames])

    @property
    def impedance(self) -> complex:
        return complex(self.cross.sum() / self.weight.sum())

    @property
    def uncertainty(self) -> float:
        scatter = np.sum(np.abs(self.cross - self.impedance * self.weight) ** 2)
        variance = OVERLAP * max(scatter, self.weight.sum())
        return float(np.sqrt(variance + self.following.sum() ** 2) / self.weight.sum())

    @property
    def shows_supply(self) -> bool:
        if np.count_nonzero(self.weight) < _FEWEST_FRAMES:
            return False
        impedance = self.impedance
        return bool(_is_supply(impedance)) and self.uncertainty < LARGEST_UNCERTAINTY * abs(impedance)


def fit_impedance(changes: Changes, offsets: Values, time_constant: float) -> Fit | None:
    """The impedance in each frame, or None if they do not show one.

    `offsets` are the columns' distances from the mains frequency, as parts of it, and `time_constant` is in
    frames. A supply's angle is preferred; any other angle means a machine or miswired currents.
    """
    limit = _following_limit(changes)
    ratios, significant = _significant_columns(changes, changes.voltage < limit)
    fit = _fit_columns(changes, limit, _supply_columns(ratios, significant), offsets, time_constant)
    if fit is not None or not significant.any():
        return fit
    prevailing = complex(ratios[significant].sum())
    if _is_supply(prevailing):
        return None
    turn = complex(np.exp(1j * (np.pi / 3 - np.angle(prevailing))))
    turned = replace(changes, cross=changes.cross * turn)
    fit = _fit_columns(turned, limit, _supply_columns(ratios * turn, significant), offsets, time_constant)
    if fit is None:
        return None
    spectrum = replace(fit.spectrum, ratios=fit.spectrum.ratios / turn)
    return replace(fit, track=fit.track / turn, spectrum=spectrum, is_turned=True)


def why_no_fit(changes: Changes, spectrum: ImpedanceSpectrum) -> ImpedanceRefusal:
    """The reason where `fit_impedance` finds nothing. `spectrum` weights all frames alike."""
    clear = np.abs(spectrum.ratios) ** 2 > _SIGNIFICANT * spectrum.errors**2
    clear &= spectrum.current * np.abs(spectrum.ratios) ** 2 > changes.noise.sum(axis=0)
    if not clear.any():
        return "too_few_changes"
    stiff = np.abs(spectrum.ratios) * changes.load_admittance.mean() < WEAKEST_SUPPLY
    like_supply = np.average((stiff & _is_supply(spectrum.ratios))[clear], weights=spectrum.weights[clear])
    return "uncertain" if like_supply > 0.5 else "follows_voltage"


def _fit_columns(
    changes: Changes, limit: Signals, columns: Mask, all_offsets: Values, time_constant: float
) -> Fit | None:
    """Weighted least squares, with the weights and the jumps found again in each round."""
    if not columns.any():
        return None
    voltage, current, noise, limit = (
        x.compress(columns, axis=1) for x in (changes.voltage, changes.current, changes.noise, limit)
    )
    cross, cells, offsets = changes.cross.compress(columns, axis=1), voltage < limit, all_offsets[columns]
    noise += _ROUNDING * voltage
    track = np.full(len(cells), (cross * cells).sum() / (current * cells).sum(), np.complex128)
    shape = np.ones(offsets.size, np.complex64)
    for _ in range(_ROUNDS):
        model = track.astype(np.complex64)[:, None] * shape
        residual = voltage - 2 * (model.conj() * cross).real + np.abs(model) ** 2 * current
        residual = np.maximum(residual, noise)
        weights, by_time = _weights(residual, current, residual < limit)
        weighted_cross, weighted_current = weights * cross, weights * current
        if not weighted_current.any():
            return None
        inductance = _inductance(weighted_cross, weighted_current, track, offsets)
        shape = (1 + inductance * _reactive_part(track) * offsets).astype(np.complex64)
        evidence = _Evidence(
            (weighted_cross * shape.conj()).sum(axis=1).astype(np.complex128),
            (weighted_current * np.abs(shape) ** 2).sum(axis=1).astype(np.float64),
            (weights * residual).sum(axis=1) * changes.load_admittance,
        )
        spans = _steady_spans(evidence, 0)
        track = np.concatenate([np.full(s.stop - s.start, evidence[s].impedance) for s in spans])
        if np.allclose(track * shape[-1], model[:, -1], rtol=_CONVERGED, atol=0):
            break
    smoothed = _conclude(evidence, spans, time_constant)
    if smoothed is None:
        return None
    track, uncertainty = smoothed
    spectrum = ImpedanceSpectrum.of(changes, all_offsets, by_time, track[-1] / track)
    supply = supply_response(track[-1], inductance, all_offsets)
    misfit, slope = spectrum.misfit(supply, columns), spectrum.resistance_slope(track[-1], columns)
    return Fit(track, uncertainty, inductance, spectrum, misfit, slope, spectrum.holds_when_slow(supply))


def _is_supply(impedance: complex | Impedances) -> Mask:
    return np.asarray((impedance * np.exp(-0.25j * np.pi)).real > _SECTOR * np.abs(impedance))


def _following_limit(changes: Changes) -> Signals:
    """The |ΔV|² above which each ΔI may be a load's answer to the voltage."""
    admittance = np.maximum(changes.load_admittance, np.sqrt(np.mean(changes.load_admittance**2)))
    scale = (WEAKEST_SUPPLY / np.maximum(admittance, 1e-12)) ** 2
    return np.asarray(changes.current * scale[:, None], np.float32)


def _significant_columns(changes: Changes, cells: Mask) -> tuple[Impedances, Mask]:
    """-ΔV / ΔI at each frequency, weighted by its certainty, and whether it stands out from noise."""
    cross, current = changes.cross * cells, changes.current * cells
    total = current.sum(axis=0).astype(float)
    impedance = cross.sum(axis=0) / np.where(total > 0, total, np.inf)
    errors = np.abs(cross - impedance.astype(np.complex64) * current)
    scatter = np.einsum("tf,tf->f", errors, errors, dtype=float)
    scatter += np.einsum("tf,tf->f", changes.noise, current, dtype=float)
    certainty = (np.abs(impedance) * total) ** 2 / (scatter + 1e-300)
    return certainty * np.exp(1j * np.angle(impedance)), certainty > _SIGNIFICANT


def _supply_columns(ratios: Impedances, significant: Mask) -> Mask:
    """The frequencies at which -ΔV / ΔI looks like a supply, and not like a motor, a drive or noise."""
    supply = _is_supply(ratios)
    # A drive's capacitor looks inductive in one sideband only.
    return np.asarray(significant & supply & ~(significant & ~supply)[::-1])


def _weights(residual: Signals, current: Signals, cells: Mask) -> tuple[Signals, Values]:
    """Inverse variances, low where and when the source itself changed; and the frames' part in them."""
    counts = np.maximum(cells.sum(axis=0), 1).astype(np.float32)
    by_frequency = cells / ((residual * cells).sum(axis=0) / counts + np.float32(1e-25))
    size = (by_frequency * current).sum(axis=1)
    noise = (by_frequency * residual).sum(axis=1) / np.maximum(cells.sum(axis=1), 1)
    # Geiger's threshold, set by the load itself: a tenth of its larger changes. No frame may outvote those.
    typical = np.sort(size)[-min(_FEWEST_FRAMES, size.size)]
    cap = 3 * typical / np.maximum(size, typical + np.float32(1e-25))
    by_time = (size > 0.01 * typical) * np.minimum(1 / np.maximum(noise, 1), cap)
    return np.asarray(by_frequency * by_time.astype(np.float32)[:, None]), by_time


def _reactive_part(track: Impedances) -> complex:
    mean = complex(track.mean())
    return 1j * mean.imag / mean if mean else 0j


def _inductance(cross: NDArray[np.complex64], current: Signals, track: Impedances, offsets: Values) -> float:
    """How much larger X is in the upper sideband than in the lower: 1 for an inductor, and if unknown."""
    along = track.astype(np.complex64)[:, None]
    ratios, weight = (cross * along.conj()).sum(axis=0), (current * np.abs(along) ** 2).sum(axis=0)
    if min(weight[offsets > 0].sum(), weight[offsets < 0].sum()) <= _ONE_SIDED * weight.sum():
        return 1.0
    slope = (offsets - np.average(offsets, weights=weight)) * _reactive_part(track)
    prior = 10  # as certain as a measured 1 ± 0.3
    fitted = (np.vdot(slope, ratios).real + prior) / (np.sum(weight * np.abs(slope) ** 2) + prior)
    return float(np.clip(fitted, 0, 1.5))


def _steady_spans(evidence: _Evidence, start: int) -> list[slice]:
    """Split the frames, which begin at `start`, wherever the impedance jumps."""
    cut = _jump(evidence)
    if cut is None:
        return [slice(start, start + evidence.weight.size)]
    return _steady_spans(evidence[:cut], start) + _steady_spans(evidence[cut:], start + cut)


def _jump(evidence: _Evidence) -> int | None:
    frames = np.flatnonzero(evidence.weight)
    if frames.size < 4 * _FEWEST_FRAMES:
        return None
    cross, weight = evidence.cross[frames], evidence.weight[frames]
    edge = _FEWEST_FRAMES
    before, after = np.cumsum(weight)[edge - 1 : -edge], np.cumsum(weight[::-1])[::-1][edge : 1 - edge]
    earlier = np.cumsum(cross)[edge - 1 : -edge] / before
    later = np.cumsum(cross[::-1])[::-1][edge : 1 - edge] / after
    score = np.abs(earlier - later) ** 2 / (1 / before + 1 / after)
    best = int(np.argmax(score))
    # Two sources that beat slowly swing the estimate about; a jump leaves it steady, on one side at least.
    levels = np.where(np.arange(frames.size) < best + edge, earlier[best], later[best])
    sides = np.split(weight * np.abs(cross / weight - levels) ** 2, [best + edge])
    scatter = min(float(np.median(side)) for side in sides)
    large = abs(earlier[best] - later[best]) > _JUMP * max(abs(earlier[best]), abs(later[best]))
    if not large or score[best] < _JUMP_SIGNIFICANT * OVERLAP * max(scatter, 1.0):
        return None
    return int(frames[best + edge - 1] + frames[best + edge] + 1) // 2


def _conclude(
    evidence: _Evidence, spans: list[slice], time_constant: float
) -> tuple[Impedances, float] | None:
    """The track and its uncertainty. A span that does not show the supply takes its neighbour's impedance."""
    known = [span for span in spans if evidence[span].shows_supply]
    if not known:
        return None
    edges = [0, *(span.start for span in known[1:]), evidence.weight.size]
    parts = [
        np.pad(_smooth(evidence[span], time_constant), (span.start - first, last - span.stop), mode="edge")
        for span, (first, last) in zip(known, pairwise(edges), strict=True)
    ]
    track, latest = np.concatenate(parts), evidence[known[-1]]
    return track, float(np.hypot(latest.uncertainty, abs(track[-1] - latest.impedance)))


def _smooth(evidence: _Evidence, time_constant: float) -> Impedances:
    """Geiger's first-order low-pass, run both ways so that it does not lag."""
    frames = evidence.weight.size
    reach = min(frames - 1, round(12 * time_constant))
    kernel = np.exp(-np.abs(np.arange(-reach, reach + 1)) / time_constant)
    real, imaginary, weight = (
        np.convolve(values, kernel)[reach : reach + frames]
        for values in (evidence.cross.real, evidence.cross.imag, evidence.weight)
    )
    anchor = 1e-3 * evidence.weight.mean()  # far from any change, fall back on the span's mean
    return np.asarray((real + 1j * imaginary + anchor * evidence.impedance) / (weight + anchor))
