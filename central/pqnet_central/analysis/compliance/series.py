"""From a week's records to the series that limits are set on."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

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
    "frequency": ("frequency_10s", "frequency"),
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
_UNITS = {"frequency": "Hz", "u_rms": "V", "pst": "", "plt": "", "pst_emission": "", "plt_emission": ""}


def unit_of(quantity: str) -> str:
    return _UNITS.get(quantity, "%")


def fields_of(quantities: Iterable[str]) -> set[str]:
    """The record fields from which these quantities' weekly series are made."""
    return {field for quantity in quantities for field in _TEN_MINUTE_FIELDS.get(quantity, (quantity,))}


def fields_to_judge(limits: Sequence[Limit]) -> set[str]:
    daily = [limit for limit in limits if "day" in limit.periods]
    return fields_of(limit.quantity for limit in limits) | {RANKED_FIELDS[limit.quantity] for limit in daily}


def highest_order_judged(limits: Sequence[Limit]) -> int:
    if any(limit.quantity == "i_tdd" or (limit.orders and "day" in limit.periods) for limit in limits):
        return HIGHEST_ORDER
    return max((max(limit.by_order) for limit in limits if limit.orders), default=2)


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
    unit: str
    note: str | None = None
    begun: frozenset[int] = frozenset()
    """The phases, from 1, on which something was measured, though perhaps too little to make a value."""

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
    fields: Mapping[str, Floats]

    def series(self, quantity: str) -> WeekSeries:
        """Harmonics have orders as a further, leading axis."""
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
                return self._every_interval(self._voltage_thd(), quantity)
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

    def least_thd(self) -> WeekSeries:
        """The sum over just the orders that are recorded, which the THD cannot be below."""
        orders = self._voltage_harmonics.values[2 : _HIGHEST_THD_ORDER + 1]
        least = np.where(np.isnan(orders).all(axis=0), np.nan, _root_sum_square(np.nan_to_num(orders)))
        return self._every_interval(least, "u_thd")

    def of_demand(self, amperes: Floats) -> Floats:
        return amperes * (100 / (self.site.demand_current or np.nan))

    def _every_interval(self, values: Floats, quantity: str) -> WeekSeries:
        start = np.datetime64(self.first_tick * INTERVAL_SECONDS, "s")
        return WeekSeries(start, INTERVAL, np.atleast_2d(values), self.flagged, unit_of(quantity))

    @cached_property
    def _frequency(self) -> WeekSeries:
        series = self._every_interval(self.fields["frequency_10s"].T.ravel(), "frequency")
        return replace(series, step=_FREQUENCY_STEP, flagged=self.flagged.repeat(INTERVAL // _FREQUENCY_STEP))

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
        flagged = np.asarray(two_hour_blocks(self.flagged, self.first_tick).any(axis=-1))
        start = np.datetime64((self.first_tick + -self.first_tick % PST_PER_PLT) * INTERVAL_SECONDS, "s")
        phases = frozenset((np.flatnonzero(begun) + 1).tolist())
        return WeekSeries(start, PST_PER_PLT * INTERVAL, values, flagged, "", note, phases)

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

    def _voltage_thd(self) -> Floats:
        reported = self.fields["u_thd"]
        whole_spectrum = self.fields["u_harmonics"].shape[1] > _HIGHEST_THD_ORDER
        if not (whole_spectrum and (np.isnan(reported) & self.present).any()):
            return reported
        return _first_known(
            reported, _root_sum_square(self._voltage_harmonics.values[2 : _HIGHEST_THD_ORDER + 1])
        )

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
