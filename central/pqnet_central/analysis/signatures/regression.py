"""The part of a signal that each of some sources explains, by least squares in each range of frequencies.

Coefficients are complex and differ with frequency, because a compensator, a motor or the supply's inductance
lets some frequencies through better than others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pqnet_central.analysis.signatures.series import INTERVALS_IN_HOUR, Floats, Sums, power
from pqnet_schema.signatures import BANDS

_RANGE_WIDTHS = (1, 2, 4, 8, 16, BANDS)  # in bands
_VALUES_PER_COEFFICIENT = 24
_RIDGE = 1e-4
_MOST_INFLATION = 3.0  # of a coefficient's variance, by the likeness of the sources
_BOUND_SIGMAS = 3.5  # the best of about a hundred slopes is taken
_CHANGING_SIGMAS = 4.0
_CHANGED_HOUR = 18.0  # the sum of six products of the variance 1, which chance reaches in one hour of 10 ** 7
_WORKING = 0.05  # of the variance in the loudest hour
_LEAST_RATIO = 1e-3


class Fit(NamedTuple):
    """`parts` (one for each source) and `rest` have the signal's shape: rows x bands x intervals.

    `by_chance` is the power that each part of each row has from fitting noise, and `unexplained` the power
    of the rest with that noise put back. `gain_errors` holds, for each source whose gain was fitted interval
    by interval, the variance of the relative error that this gives its power.
    """

    parts: list[Sums]
    by_chance: list[Floats]
    rest: Sums
    unexplained: Floats
    gain_errors: list[Floats]


def fit(signal: Sums, sources: Sequence[Sums], least_width: int = 1) -> Fit:
    """Each source is rows x bands x intervals, and 0 where it or the signal was not measured.

    A range of frequencies has at least `least_width` bands, a power of 2.
    """
    if not sources:
        return Fit([], [], signal, power(signal), [])
    design = np.concatenate(sources)
    least_width = max(least_width, _range_width(sources))

    def by_range(rows: Sums) -> Sums:
        return rows.reshape(len(rows), ranges, -1).transpose(1, 0, 2)

    def by_row(rows: Sums) -> Sums:
        return rows.transpose(1, 0, 2).reshape(signal.shape)

    # Two rhythms can have a harmonic in common. Only a range that also holds other harmonics parts them.
    for width in _RANGE_WIDTHS[_RANGE_WIDTHS.index(least_width) :]:
        ranges = BANDS // width
        x = by_range(design)
        sizes = power(x).sum(axis=2)
        x = x * (1 / (np.sqrt(sizes[..., None]) + np.float32(1e-18)))
        gram = x @ x.conj().transpose(0, 2, 1)
        inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(design)))
        inflation = (np.einsum("rkk->rk", inverse).real * sizes).sum(axis=0)
        if (inflation <= _MOST_INFLATION * sizes.sum(axis=0)).all():
            break
    dual = inverse.astype(np.complex64) @ x
    coefficients = by_range(signal) @ dual.conj().transpose(0, 2, 1)
    ends = np.cumsum([len(source) for source in sources])
    columns = [slice(end - len(source), end) for end, source in zip(ends, sources, strict=True)]
    parts = [by_row(coefficients[:, :, own] @ x[:, own]) for own in columns]
    rest = signal - sum(parts)
    leverage = (x.conj() * dual).real.sum(axis=1).reshape(signal.shape[1:])
    unexplained = power(rest) / np.maximum(1 - leverage, np.float32(0.1))
    weights = [(dual[:, own].conj() * (gram[:, own, own] @ dual[:, own])).real.sum(axis=1) for own in columns]
    by_chance = [unexplained.reshape(len(signal), -1) @ weight.ravel() for weight in weights]
    return Fit(parts, by_chance, rest, unexplained, [np.zeros(signal.shape[2])] * len(parts))


def with_changing_gains(found: Fit) -> Fit:
    """Let a source's part change its size from interval to interval, where it clearly does.

    A switched line or compensator does that. Left in the rest, the change would pass for another source.
    The rows must be the phases of one voltage. Gains are shrunk towards 1 by their noise (empirical Bayes).
    """
    parts, rest, unexplained, errors = (
        list(found.parts),
        found.rest,
        found.unexplained,
        list(found.gain_errors),
    )
    for index, part in enumerate(found.parts):
        products, sizes = (rest * part.conj()).sum(axis=0), power(part).sum(axis=0)
        size = sizes.sum(axis=0, dtype=np.float64) + 1e-40
        spread = _spread_of_gain(products, sizes, size)
        if not spread.any():
            continue
        change = products.sum(axis=0) / size
        noise = power((products - change * sizes) / size).sum(axis=0)
        weight = spread / (spread + noise + 1e-30)
        gain, doubt = (1 + weight * change).astype(np.complex64), (weight * noise).astype(np.float32)
        left = rest - (gain - 1) * part
        unexplained = np.maximum(unexplained + power(left) - power(rest) + doubt * power(part), 0)
        parts[index], rest = part * np.sqrt(power(gain) + doubt), left
        errors[index] = 2 * doubt / (power(gain) + doubt)
    return Fit(parts, found.by_chance, rest, unexplained, errors)


def _spread_of_gain(products: Sums, sizes: Floats, size: Floats) -> Floats:
    """The variance of the gain's change, by interval: 0 unless it is clear in the whole time or in that hour.

    Odd and even bands have independent noise, so they agree only on a real change.
    """

    def halves(values: Sums | Floats) -> Floats:
        return np.asarray((values[::2].sum(axis=0) / size * values[1::2].sum(axis=0).conj()).real)

    agreement, possible = halves(products), halves(sizes)
    by_chance = np.sqrt(halves(np.abs(products).astype(float) ** 2) / size / 2) + 1e-30
    hour = np.arange(len(agreement)) // INTERVALS_IN_HOUR
    changed = np.bincount(hour, agreement / by_chance) > _CHANGED_HOUR
    # A source at rest still follows the voltage, and with a large gain would explain all of it.
    loudness = np.bincount(hour, possible)
    changed &= loudness > _WORKING * loudness.max()
    spread = (changed * np.bincount(hour, agreement) / (loudness + 1e-30))[hour]
    if agreement.sum() > _CHANGING_SIGMAS * np.sqrt((agreement**2).sum()):
        spread = np.maximum(spread, agreement.sum() / possible.sum())
    return np.maximum(spread, 0)


def ratio_bounds(first: Sums, second: Sums) -> tuple[float, float]:
    """The least and the most that a fluctuation common to two signals can be in the first over the second.

    Local flicker in the regressor lowers a slope, so the two regressions enclose the ratio (Frisch's bounds).
    They are tightest in the range of frequencies where the common part dominates.
    """
    both = first.any(axis=0) & second.any(axis=0)
    first, second = (each[:, both].astype(complex) for each in (first, second))

    def least_slope(y: Sums, x: Sums, width: int) -> float:
        y, x = (each.reshape(BANDS // width, -1) for each in (y, x))
        size = power(x).sum(axis=1) + 1e-60
        slope = (y * x.conj()).real.sum(axis=1) / size
        error = np.sqrt((power(y - slope[:, None] * x) * power(x)).sum(axis=1) / 2) / size
        return float((slope - _BOUND_SIGMAS * error).max())

    low, inverse = (
        max(_LEAST_RATIO, *(least_slope(y, x, width) for width in _RANGE_WIDTHS))
        for y, x in ((first, second), (second, first))
    )
    return min(low, 1 / inverse), max(low, 1 / inverse)


def _range_width(sources: Sequence[Sums]) -> int:
    """The narrowest that leaves enough values for each coefficient, counting the intervals with activity."""
    loudness = [power(source[0]).sum(axis=0, dtype=np.float64) for source in sources]
    active = min(each.sum() ** 2 / ((each**2).sum() or 1) for each in loudness)
    needed = _VALUES_PER_COEFFICIENT * sum(map(len, sources))
    return next((width for width in _RANGE_WIDTHS if width * active >= needed), BANDS)
