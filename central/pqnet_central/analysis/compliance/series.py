"""From a week's records to the series that limits are set on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pqnet_central.analysis.compliance.flagging import Flagging, Mask
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.compliance.statistics import Floats
from pqnet_central.rules.model import Limit
from pqnet_schema.periods import Span
from pqnet_schema.plt import PST_PER_PLT, long_term_severity, two_hour_blocks
from pqnet_schema.quantities import HIGHEST_ORDER
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import INTERVAL_SECONDS

INTERVAL = timedelta(seconds=INTERVAL_SECONDS)
_FREQUENCY_STEP = timedelta(seconds=10)
_HIGHEST_THD_ORDER = 40

_TEN_MINUTE_FIELDS = {
    "frequency": ("frequency_10s", "frequency", "frequency_min", "frequency_max"),
    "plt": ("pst", "plt"),
    "plt_emission": ("pst_emission",),
    "u_thd": ("u_thd", "u_harmonics", "u_rms"),
    "u_harmonics": ("u_harmonics", "u_rms"),
    "signalling": ("signalling_frequency",),
    "i_tdd": ("i_harmonics", "i_rms", "i_thd", "i_tdd"),
}
RANKED_FIELDS = {
    "u_thd": "u_thd_3s",
    "u_harmonics": "u_harmonic_3s",
    "signalling": "signalling_3s",
    "i_tdd": "i_distortion_3s",
    "i_harmonics": "i_bands_3s",
}
_FOR_FLAGS = {"u_rms", "u_rms_min", "u_rms_max"}
_FLICKER = ("pst", "plt", "pst_emission", "plt_emission")
_UNITS = {"frequency": "Hz", "u_rms": "V", "pst": "", "plt": "", "pst_emission": "", "plt_emission": ""}


def unit_of(quantity: str) -> str:
    return _UNITS.get(quantity, "%")


def fields_of(quantities: Iterable[str]) -> set[str]:
    """The record fields from which these quantities' weekly series are made."""
    return _FOR_FLAGS.union(*(_TEN_MINUTE_FIELDS.get(quantity, (quantity,)) for quantity in quantities))


def fields_to_judge(limits: Sequence[Limit]) -> set[str]:
    daily = [limit for limit in limits if "day" in limit.periods]
    return fields_of(limit.quantity for limit in limits) | {RANKED_FIELDS[limit.quantity] for limit in daily}


def highest_order_judged(limits: Sequence[Limit]) -> int:
    if any(limit.quantity == "i_tdd" or (limit.orders and "day" in limit.periods) for limit in limits):
        return HIGHEST_ORDER
    summed = (limit.highest_order for limit in limits if limit.highest_order > _HIGHEST_THD_ORDER)
    return max([2, *summed, *(max(limit.by_order) for limit in limits if limit.orders)])


def needs_whole_spectrum(records: RecordColumns) -> bool:
    """Whether THD must be summed from harmonics that were cut off."""
    if "u_thd" not in records.values or records["u_harmonics"].shape[-1] > _HIGHEST_THD_ORDER:
        return False
    return not np.isnan(records["u_harmonics"][np.isnan(records["u_thd"])]).all()


@dataclass(frozen=True)
class WeekSeries:
    """Evenly spaced values, phases x times; NaN where there is none. Flagged values are still in."""

    start: np.datetime64
    step: timedelta
    values: Floats
    flagged: NDArray[np.bool_]
    """The times whose flag leaves the value out."""
    unit: str
    note: str | None = None
    begun: frozenset[int] = frozenset()
    """The phases, from 1, on which something was measured, though perhaps too little to make a value."""
    excluded: Mask | np.bool_ = np.False_
    """The times that a person left out."""
    interrupted: Mask | np.bool_ = np.False_
    """The times without supply. A value that is lacking there is not missing data."""
    plausible: tuple[float, float] = (0, math.inf)

    def pick(self, orders: int | list[int]) -> "WeekSeries":
        """Some of a spectrum's orders."""
        return replace(self, values=self.values[orders])

    @property
    def times(self) -> NDArray[np.datetime64]:
        """The start of each value's interval, in UTC."""
        return self.start + np.arange(len(self.flagged)) * np.timedelta64(int(self.step.total_seconds()), "s")


@dataclass(frozen=True)
class WeekValues:
    """Record fields on the week's 10-minute grid, with time as their last axis and NaN in the gaps."""

    site: Site
    first_day: date
    days: Sequence[Span]
    first_tick: int
    """The first interval, counted from 1970."""
    present: NDArray[np.bool_]
    flagged: NDArray[np.bool_]
    """As the records have it; `flagging` says what comes of each flag."""
    fields: Mapping[str, Floats]
    flagging: Flagging
    excluded: Mask
    off_the_clock: Mask
    zeros: Mapping[str, Mask]
    """By field, the intervals in which an exact 0 was taken as not measured."""
    placed: Mask
    """Which of the records are on the grid."""

    def series(self, quantity: str, highest_order: int = _HIGHEST_THD_ORDER) -> WeekSeries:
        """Harmonics have orders as a further, leading axis. THD is summed to `highest_order`."""
        match quantity:
            case "frequency":
                return self._frequency
            case "plt":
                return self._plt(self.fields["pst"], self.fields["plt"])
            case "plt_emission":
                return self._plt(self.fields["pst_emission"], None)
            case "u_harmonics":
                return self._voltage_harmonics
            case "u_thd":
                return self._voltage_thd(highest_order)
            case "i_harmonics":
                return self._current_harmonics
            case "i_tdd":
                return self._every_interval(self._tdd(), quantity)
        return self._every_interval(self.fields[quantity], quantity)

    @cached_property
    def slots_of_days(self) -> list[NDArray[np.int_]]:
        later_days = [math.ceil(day.start.timestamp() / INTERVAL_SECONDS) for day in self.days[1:]]
        return np.split(np.arange(len(self.present)), [tick - self.first_tick for tick in later_days])

    def mean_frequency(self) -> WeekSeries:
        return self._every_interval(self.fields["frequency"], "frequency")

    def least_thd(self, highest_order: int = _HIGHEST_THD_ORDER) -> WeekSeries:
        """The sum over just the orders that are recorded, which the THD cannot be below."""
        orders = self._voltage_harmonics.values[2 : highest_order + 1]
        least = np.where(np.isnan(orders).all(axis=0), np.nan, _root_sum_square(np.nan_to_num(orders)))
        return self._every_interval(least, "u_thd")

    def of_demand(self, amperes: Floats) -> Floats:
        return amperes * (100 / (self.site.demand_current or np.nan))

    def _every_interval(self, values: Floats, quantity: str) -> WeekSeries:
        start = np.datetime64(self.first_tick * INTERVAL_SECONDS, "s")
        return WeekSeries(
            start,
            INTERVAL,
            np.atleast_2d(values),
            self.flagging.flicker_left_out if quantity in _FLICKER else self.flagging.left_out,
            unit_of(quantity),
            excluded=self.excluded,
            interrupted=self.flagging.interrupted,
            plausible=self.site.plausible(quantity),
        )

    @cached_property
    def _frequency(self) -> WeekSeries:
        series = self._every_interval(self.fields["frequency_10s"].T.ravel(), "frequency")
        masks = (self.flagging.left_out, self.excluded, self.flagging.interrupted)
        flagged, excluded, interrupted = (mask.repeat(INTERVAL // _FREQUENCY_STEP) for mask in masks)
        return replace(
            series, step=_FREQUENCY_STEP, flagged=flagged, excluded=excluded, interrupted=interrupted
        )

    def _plt(self, pst: Floats, imported: Floats | None) -> WeekSeries:
        """Over the two-hour blocks, from even UTC hours, that lie wholly within the week."""
        blocks = two_hour_blocks(pst, self.first_tick)
        values, note = long_term_severity(blocks), None
        if imported is not None:
            stand_in = _last_value(two_hour_blocks(imported, self.first_tick))
            if (standing_in := np.isnan(blocks).all(axis=-1) & ~np.isnan(stand_in)).any():
                values = np.where(standing_in, stand_in, values)
                note = "Imported Plt stands in where there is no Pst."
        begun = ~np.isnan(pst).all(axis=-1)
        if (begun & np.isnan(values).all(axis=-1)).any():
            note = "Pst is recorded, but a Plt needs all twelve values of its two hours."
        masks = np.stack([self.flagging.flicker_left_out, self.excluded, self.flagging.interrupted])
        flagged, excluded, interrupted = np.asarray(two_hour_blocks(masks, self.first_tick).any(axis=-1))
        start = np.datetime64((self.first_tick + -self.first_tick % PST_PER_PLT) * INTERVAL_SECONDS, "s")
        phases = frozenset((np.flatnonzero(begun) + 1).tolist())
        return WeekSeries(
            start,
            PST_PER_PLT * INTERVAL,
            values,
            flagged,
            "",
            note,
            phases,
            excluded,
            interrupted,
            self.site.plausible("plt"),
        )

    @cached_property
    def _voltage_harmonics(self) -> WeekSeries:
        volts = self.fields["u_harmonics"].swapaxes(0, 1)
        fundamental, note = volts[1], None
        if (unknown := np.isnan(fundamental) & self.present).any() and not np.isnan(volts[:, unknown]).all():
            fundamental = _first_known(fundamental, self.fields["u_rms"], self.site.nominal_voltage)
            note = "Where the fundamental is not recorded, the RMS or else the nominal voltage stands in."
        percent = volts * (100 / np.where(fundamental > 0, fundamental, np.nan))
        return replace(self._every_interval(percent, "u_harmonics"), note=note)

    @cached_property
    def _current_harmonics(self) -> WeekSeries:
        return self._every_interval(self.of_demand(self.fields["i_harmonics"]).swapaxes(0, 1), "i_harmonics")

    def _voltage_thd(self, highest_order: int) -> WeekSeries:
        """A meter's own THD usually ends at order 40. If the rule goes further, the spectrum adds to it."""
        thd, note = self.fields["u_thd"], None
        whole_spectrum = self.fields["u_harmonics"].shape[1] > highest_order
        further = highest_order > _HIGHEST_THD_ORDER
        if whole_spectrum and (further or (np.isnan(thd) & self.present).any()):
            percent = self._voltage_harmonics.values
            summed = _root_sum_square(percent[2 : highest_order + 1])
            if further and (only_reported := np.isnan(summed) & ~np.isnan(thd)).any():
                note = f"The meter's own THD stands in where not all orders to {highest_order} are recorded."
                thd = np.where(only_reported, np.fmax(thd, self.least_thd(highest_order).values), thd)
            thd = np.fmax(thd, summed) if further else _first_known(thd, summed)
        return replace(self._every_interval(thd, "u_thd"), note=note)

    def thd_ranks(self, highest_order: int) -> Floats:
        """Phases x intervals x ranks. Orders that the meter's THD lacks add their 10-minute values."""
        ranks = self.fields["u_thd_3s"].swapaxes(1, 2)
        if highest_order <= _HIGHEST_THD_ORDER:
            return ranks
        lacking = np.nan_to_num(self._voltage_thd(highest_order).values ** 2 - self.fields["u_thd"] ** 2)
        return np.asarray(np.sqrt(ranks**2 + lacking[..., None]))

    def _tdd(self) -> Floats:
        """Worked out for the point's demand current if possible, since a meter may be set to another."""
        thd = self.fields["i_thd"] / 100
        amperes = _first_known(
            _root_sum_square(self.fields["i_harmonics"].swapaxes(0, 1)[2:]),
            self.fields["i_rms"] * thd / np.hypot(1, thd),
        )
        return _first_known(self.of_demand(amperes), self.fields["i_tdd"])


def _root_sum_square(orders: Floats) -> Floats:
    """NaN unless every order is known: a part of the sum could pass where the whole would not."""
    total: Floats = np.sqrt(np.sum(np.square(orders), axis=0))
    return total


def _first_known(values: Floats, *stand_ins: Floats | float) -> Floats:
    for stand_in in stand_ins:
        values = np.where(np.isnan(values), stand_in, values)
    return values


def _last_value(blocks: Floats) -> Floats:
    backwards = blocks[..., ::-1]
    return np.take_along_axis(backwards, np.argmax(~np.isnan(backwards), axis=-1)[..., None], axis=-1)[..., 0]
