"""Aggregation of 10/12-cycle values (IEC 61000-4-30), in a form that merges over any length of time."""

import numpy as np

from pqnet_edge.dsp.arrays import Complexes, Flags, Floats, Integers
from pqnet_edge.dsp.compiled import kernel
from pqnet_edge.dsp.windows import HARMONICS, MEAN_SQUARE, POWER, SIGNALLING, Windows
from pqnet_edge.flicker.severity import Classifier
from pqnet_edge.meter.layout import ChannelLayout
from pqnet_schema.quantities import RANKS
from pqnet_schema.records import Mark

THREE_SECOND_WINDOWS = 15
LIVE = 0.02
"""Below this fraction of the nominal voltage a fundamental is too small to be the base of a ratio."""

_FEWEST_ORDERS = 13
_TURN = np.exp(2j * np.pi / 3)


class Aggregator:
    """Sums, extremes and the highest 3-second values, by name. NaN adds nothing."""

    def __init__(self, layout: ChannelLayout) -> None:
        self._layout = layout
        self._sums: dict[str, Floats] = {}  # Rows: the weighted sum, the weight known, the weight offered.
        self.lowest: dict[str, Floats] = {}
        self.highest: dict[str, Floats] = {}
        self._tops: dict[str, Floats] = {}
        self.flicker = Classifier(layout.phases)
        self.flagged = False
        self.marks: dict[str, set[Mark]] = {feeder.name: set() for feeder in layout.feeders}

    def mean(self, name: str, coverage: float) -> Floats | None:
        """NaN where less than `coverage` of the values were known; None if none were ever offered."""
        if name not in self._sums:
            return None
        total, known, offered = self._sums[name]
        return ratio(total, np.where(known >= coverage * offered, known, 0))

    def ranked(self, name: str) -> Floats | None:
        """The 3-second values at RANKS, along the last axis."""
        if name not in self._tops:
            return None
        tops = self._tops[name]
        padded = np.concatenate([tops, np.full((max(RANKS), *tops.shape[1:]), np.nan)])
        return np.stack([padded[rank - 1] for rank in RANKS], axis=-1)

    def mark(self, mark: Mark) -> None:
        for marks in self.marks.values():
            marks.add(mark)

    def merge(self, other: "Aggregator") -> None:
        for name, sums in other._sums.items():
            self._sums[name] = self._sums.get(name, 0) + sums
        for name in other.lowest:
            self._add_extremes(name, np.stack([other.lowest[name], other.highest[name]]))
        for name, tops in other._tops.items():
            self._add_tops(name, tops)
        self.flicker.merge(other.flicker)
        self.flagged |= other.flagged
        for name, marks in other.marks.items():
            self.marks[name] |= marks

    def add_frequencies(self, hertz: Floats) -> None:
        self._add_mean("frequency", hertz, np.ones(hertz.size))
        self._add_extremes("frequency", hertz)

    def add_windows(self, windows: Windows) -> None:
        settings, weight = self._layout.settings, windows.weight
        squares = windows.values[..., MEAN_SQUARE].astype(float)
        relative = squares[:, self._layout.voltages] / settings.nominal_voltage**2
        self._add_mean("values", windows.values, weight)
        self._add_mean("under", np.minimum(relative, 1), weight)
        self._add_mean("over", np.maximum(relative, 1), weight)
        if (weight == 1).any():
            self._add_extremes("rms", np.sqrt(squares[weight == 1]))
        hertz = weight * settings.window_cycles / (windows.end - windows.start)
        self._add_mean("window_frequency", np.where(windows.locked, hertz, np.nan), weight)
        if not windows.synchronised.all():
            self.mark(Mark.UNSYNCHRONISED)
        if self._layout.phases == 3:
            self._add_unbalance(windows)
        if self._layout.channels > self._layout.phases:
            self._add_power(windows, squares)
        self._add_three_seconds(windows)

    def _add_unbalance(self, windows: Windows) -> None:
        components, reversed_order = sequence_squares(windows.phasors)
        live = components[:, 0, 1] > (LIVE * self._layout.settings.nominal_voltage) ** 2
        if np.sum(reversed_order & live) > np.sum(live) / 2:
            self.mark(Mark.PHASE_ORDER)
        self._add_mean("unbalance", unbalance_squares(components, self._layout), windows.weight)
        # Not as ratios: while the current is near zero, its unbalance is huge and means nothing.
        self._add_mean("sequences", components, windows.weight)

    def _add_power(self, windows: Windows, squares: Floats) -> None:
        layout = self._layout
        phasors, voltage_squares = windows.phasors[:, layout.voltages], squares[:, layout.voltages]
        if layout.settings.line_to_line:  # Against the virtual star point.
            phasors = (phasors - np.roll(phasors, 1, axis=1)) / 3
            voltage_squares = (
                np.abs(
                    2 * voltage_squares.sum(axis=1, keepdims=True) - 3 * np.roll(voltage_squares, -1, axis=1)
                )
                / 9
            )
        copies = layout.channels // layout.phases
        reactive = (np.tile(phasors, copies) * np.conj(windows.phasors)).imag
        apparent = np.sqrt(np.tile(voltage_squares, copies) * squares)
        self._add_mean(
            "power", np.stack([windows.values[..., POWER], reactive, apparent], axis=1), windows.weight
        )

    def _add_three_seconds(self, windows: Windows) -> None:
        """The group that a tick cuts short counts if more than half of it lies before the tick."""
        whole = windows.weight == 1
        firsts = np.flatnonzero((windows.number % THREE_SECOND_WINDOWS == 0) | ~whole)
        counts = np.diff(firsts, append=whole.size)
        kept = counts > THREE_SECOND_WINDOWS / 2
        if kept.any():
            means = np.empty((kept.sum(), *windows.values.shape[1:]), np.float32)
            _group_means(
                windows.values.reshape(whole.size, -1),
                firsts[kept],
                counts[kept],
                means.reshape(len(means), -1),
            )
            voltages = means[:, self._layout.voltages, HARMONICS]
            base = live_fundamental(voltages, self._layout)
            self._add_tops("thd", ratio(distortion(voltages, self._layout.settings.thd_order), base))
            self._add_tops("relative_harmonics", ratio(voltages, base[..., None]))
            self._add_tops("harmonics", means[..., HARMONICS])
            self._add_tops("distortion", distortion(means[..., HARMONICS], 50))
            self._add_tops("signalling", means[..., SIGNALLING])

    def _add_mean(self, name: str, values: Floats, weight: Floats) -> None:
        # Plain sums serve wherever an entry is known always or never, which is nearly everywhere.
        total = np.einsum("w,w...->...", weight, values)
        known = np.full(total.shape, weight.sum())
        patchy = np.isnan(total)
        if patchy.any():
            doubtful = values[:, patchy]
            total = np.array(total)
            total[patchy] = np.einsum("w,wn->n", weight, np.nan_to_num(doubtful))
            known[patchy] = np.einsum("w,wn->n", weight, ~np.isnan(doubtful))
        self._sums[name] = self._sums.get(name, 0) + np.stack(
            [total, known, np.full(total.shape, weight.sum())]
        )

    def _add_extremes(self, name: str, values: Floats) -> None:
        self.lowest[name] = np.fmin(self.lowest.get(name, np.nan), np.fmin.reduce(values))
        self.highest[name] = np.fmax(self.highest.get(name, np.nan), np.fmax.reduce(values))

    def _add_tops(self, name: str, values: Floats) -> None:
        joined = np.concatenate([self._tops.get(name, values[:0]), values])
        self._tops[name] = -np.sort(-joined, axis=0)[: max(RANKS)]


@kernel
def _group_means(values: Floats, firsts: Integers, counts: Integers, means: Floats) -> None:
    for group in range(len(means)):
        mean = means[group]
        mean[:] = 0
        for row in values[firsts[group] : firsts[group] + counts[group]]:
            for n in range(mean.size):
                mean[n] += row[n]
        for n in range(mean.size):
            mean[n] /= np.float32(counts[group])


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """NaN where the denominator is not positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def live_fundamental(squares: Floats, layout: ChannelLayout) -> Floats:
    return np.where(squares[..., 1] > (LIVE * layout.settings.nominal_voltage) ** 2, squares[..., 1], np.nan)


def distortion(squares: Floats, highest_order: int) -> Floats:
    """The sum over the harmonics within the bandwidth; NaN if that ends before the 13th."""
    total = np.nansum(squares[..., 2 : highest_order + 1], axis=-1)
    return np.where(np.isnan(squares[..., min(highest_order, _FEWEST_ORDERS)]), np.nan, total)


def sequence_squares(phasors: Complexes) -> tuple[Floats, Flags]:
    """Squared zero, positive and negative sequence (windows x sets x 3), and where the order is reversed.

    With the voltages in reverse order the last two are exchanged, so that unbalance keeps its meaning.
    """
    a, b, c = np.moveaxis(phasors.astype(complex).reshape(len(phasors), -1, 3), -1, 0)
    sums = np.stack([a + b + c, a + _TURN * b + _TURN**2 * c, a + _TURN**2 * b + _TURN * c], axis=-1)
    squares = (sums.real**2 + sums.imag**2) / 9
    reversed_order = squares[:, 0, 2] > 4 * squares[:, 0, 1]
    squares[reversed_order] = squares[reversed_order][..., [0, 2, 1]]
    return squares, reversed_order


def unbalance_squares(components: Floats, layout: ChannelLayout) -> Floats:
    """The voltage's u2² and u0², windows x 2. Line voltages cannot show a zero sequence."""
    zero, positive, negative = components[:, 0].T
    base = np.where(positive > (LIVE * layout.settings.nominal_voltage) ** 2, positive, np.nan)
    return np.stack([negative / base, zero / base * (np.nan if layout.settings.line_to_line else 1)], axis=1)
