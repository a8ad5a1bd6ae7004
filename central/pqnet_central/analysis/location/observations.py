"""Step 1: a week of every point's flicker readings on the same 10-minute intervals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Mask, known_mean
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.record_columns import RecordColumns, as_datetime64
from pqnet_schema.records import INTERVAL_SECONDS, Mark

FIELDS = ("pst", "flicker_share", "flicker_power", "active_power", "cov_uu", "cov_up", "cov_uq")
_CLOCK_TOLERANCE = 60  # s: a tenth of an interval
_SIDES = {"downstream": 1.0, "both": 0.5, "upstream": 0.0}
# An assumed impedance angle (X/R = 3.7). With one angle for all meters, flicker power sums to 0 at a busbar.
_NETWORK_ANGLE = np.radians(75)
_UNUSABLE_MARKS = (Mark.CLIPPING, Mark.STUCK_CHANNEL)


@dataclass(frozen=True)
class Observations:
    """Arrays are points x intervals, NaN where nothing usable was measured.

    Attributes
    ----------
    phase_pst
        Pst, with a third axis for the three phases.
    flagged
        A dip, swell or interruption flagged the interval (IEC 61000-4-30, 4.7).
    share
        Flicker share: the part of the voltage fluctuation that the measured current causes.
    side
        Flicker direction: 1 downstream, 0.5 both, 0 upstream.
    active, reactive
        Covariance of the active or reactive current with the voltage, over the voltage's variance. [S]
    watts
        Flicker power leaving the busbar, summed over the phases. [W]
    marked_reversed
        The meter marked its current transformers as miswired.
    listening
        The record was not imported, so a dip in this interval would have been reported.
    """

    span: Span
    points: Sequence[Point]
    phase_pst: Floats
    flagged: Mask
    share: Floats
    side: Floats
    active: Floats
    reactive: Floats
    watts: Floats
    marked_reversed: Mask
    listening: Mask
    simulated: bool

    @property
    def pst(self) -> Floats:
        """The RMS over the phases."""
        return np.sqrt(known_mean(self.phase_pst**2, axis=2))


@dataclass(frozen=True)
class MeasuredPatterns:
    """The sources that flicker signatures show: source k adds `values[:, k]` x `activity[k]` to Pst squared.

    Attributes
    ----------
    points
        The ids of the points that have signatures. No other source is common to two of them.
    values, errors
        Points x sources, and their standard errors.
    activity
        Sources x the span's intervals; NaN where it is unknown.
    feeders
        For each source, the point whose feeder was measured to carry it, if any.
    followers
        Points whose feeder was measured to carry no source.
    busbars
        By point id: a label that points with the same voltage share. By default, their bus.
    """

    points: Sequence[str]
    values: Floats
    errors: Floats
    activity: Floats
    feeders: Sequence[str | None] = ()
    followers: frozenset[str] = frozenset()
    busbars: Mapping[str, str] | None = None


def observe(
    span: Span, points: Sequence[Point], records: Mapping[str, RecordColumns] | Callable[[str], RecordColumns]
) -> Observations:
    """Line up the FIELDS of each point's records, without flagged or mistimed readings.

    Given a function that loads them by point id, only one point's records are in memory at a time.
    """
    load = records.__getitem__ if isinstance(records, Mapping) else records
    loaded = [_Readings.of(point, load(point.id), span) for point in points]
    offset, shape = _common_offset([each.seconds for each in loaded]), (len(points), span.intervals)
    phase_pst = np.full((*shape, 3), np.nan)
    readings = {name: np.full(shape, np.nan) for name in ("share", "side", "active", "reactive", "watts")}
    flagged, marked, listening = (np.zeros(shape, dtype=bool) for _ in range(3))
    for row, own in enumerate(loaded):
        slots = np.round((own.seconds - offset) / INTERVAL_SECONDS).astype(int)
        fits = np.abs(own.seconds - offset - slots * INTERVAL_SECONDS) <= _CLOCK_TOLERANCE
        fits &= own.ten_minutes & (slots >= 0) & (slots < span.intervals)
        flagged[row, slots[fits]], listening[row, slots[fits]] = own.flagged[fits], own.listening[fits]
        usable = fits & own.usable
        phase_pst[row, slots[usable]], marked[row, slots[usable]] = own.pst[usable], own.miswired[usable]
        for name, values in own.currents.items():
            readings[name][row, slots[usable]] = values[usable]
    return Observations(
        span,
        points,
        phase_pst,
        flagged,
        **readings,
        marked_reversed=marked,
        listening=listening,
        simulated=any(each.simulated for each in loaded),
    )


@dataclass(frozen=True)
class _Readings:
    """What is kept of one point's records. `seconds` count from the start of the span."""

    seconds: Floats
    ten_minutes: Mask
    flagged: Mask
    listening: Mask
    usable: Mask
    miswired: Mask
    pst: Floats
    currents: dict[str, Floats]
    simulated: bool

    @classmethod
    def of(cls, point: Point, columns: RecordColumns, span: Span) -> "_Readings":
        return cls(
            seconds=(columns.start - as_datetime64(span.start)) / np.timedelta64(1, "s"),
            ten_minutes=np.abs(columns.duration - INTERVAL_SECONDS) <= _CLOCK_TOLERANCE,
            flagged=columns.flagged,
            listening=columns.labels["origin"] != "import",
            usable=~columns.flagged & ~columns.marked(*_UNUSABLE_MARKS),
            miswired=columns.marked(Mark.CURRENT_REVERSED, Mark.CURRENT_WRONG_PHASE),
            # No flickermeter reads exactly 0: that is how exports write "not measured".
            pst=np.where(columns["pst"] > 0, columns["pst"], np.nan),
            currents=_current_readings(point, columns),
            simulated="simulation" in columns.labels["origin"],
        )


def _common_offset(seconds: Sequence[Floats]) -> float:
    """Seconds after the clock's 10-minute marks at which most records start."""
    late = np.round(np.concatenate([np.zeros(1), *seconds]) / _CLOCK_TOLERANCE) * _CLOCK_TOLERANCE
    return float(np.bincount((late % INTERVAL_SECONDS).astype(int)).argmax())


def _current_readings(point: Point, columns: RecordColumns) -> dict[str, Floats]:
    variance = np.where(columns["cov_uu"] > 0, columns["cov_uu"], np.nan)
    along = columns["cov_up"] * np.cos(_NETWORK_ANGLE) + columns["cov_uq"] * np.sin(_NETWORK_ANGLE)
    # Axelberg's flicker power uses peak values, hence the 2. Its sign follows the fundamental active power.
    conserved = 2 * along / (3 if point.wiring == "line" else 1)
    outwards = columns["flicker_power"] * np.where(columns["active_power"] < 0, -1, 1)
    watts = np.where(np.isfinite(conserved), conserved, outwards)
    side = np.full(len(columns), np.nan)
    for label, value in _SIDES.items():
        side[columns.labels["flicker_direction"] == label] = value
    return {
        "share": _phase_median(columns["flicker_share"]),
        "side": side,
        "active": _phase_median(columns["cov_up"] / variance),
        "reactive": _phase_median(columns["cov_uq"] / variance),
        "watts": _phase_median(watts) * np.isfinite(watts).sum(axis=1),
    }


def _phase_median(values: Floats) -> Floats:
    """The median of three phases, which one reversed current transformer cannot change in sign."""
    middle = np.sort(values, axis=1)[:, 1]
    return np.where(np.isfinite(values).all(axis=1), middle, known_mean(values, axis=1))
