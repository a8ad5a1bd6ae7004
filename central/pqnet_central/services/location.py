"""The weekly source location: load every point's week, locate, save."""

import hashlib
import os
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.location.results import Location
from pqnet_central.services.judging import assess
from pqnet_central.services.options import WeekLike, chosen_week
from pqnet_central.services.stays import common_week, default_days
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_network_events
from pqnet_central.store.locations import load_location, located_revisions, store_location
from pqnet_central.store.network import load_network
from pqnet_central.store.points import load_points
from pqnet_central.store.rules import load_rules, rule_names
from pqnet_central.store.weeks import closed_weeks, network_revision
from pqnet_central.store.work import Clock, Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Network
from pqnet_schema.periods import Week

EXPONENT_SETTING = "PQNET_SUMMATION_EXPONENT"
# A change of the network may be a new line that older weeks did not have, so only these are located again.
_RECENT_WEEKS = 4


@dataclass(frozen=True)
class _Inputs:
    """Everything but the records that a result depends on."""

    network: Network
    limits: dict[str, float | None]
    exponent: float | None

    @classmethod
    def load(cls, connection: Connection) -> Self:
        network = load_network(connection)
        return cls(network, _plt_limits(connection, network), _set_exponent())

    def digest(self) -> str:
        text = f"{self.network.model_dump_json()} {self.limits} {self.exponent}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True)
class LocatedWeek:
    """The week that was chosen, and its flicker sources."""

    week: Week
    location: Location

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet locate`."""
        return json_values(self.location.model_dump(mode="json"))


def locate_sources(
    engine: Engine,
    *,
    week: WeekLike | None = None,
    start: WeekLike | None = None,
    exponent: float | None = None,
) -> LocatedWeek:
    """Find a week's flicker sources and their shares. The result of an ISO week is stored.

    Parameters
    ----------
    engine
        The database.
    week, start
        An ISO week, or the first of any seven days; by default the days of the network's report.
    exponent
        A summation exponent to try for the shares, from 1 to 4 (IEC/TR 61000-3-7, clause 7); the result is
        then not stored. By default it is `PQNET_SUMMATION_EXPONENT`, or else fitted to the week.

    Returns
    -------
    LocatedWeek
    """
    chosen = chosen_week(week, start)
    if exponent is not None:
        checked_exponent(exponent, "--exponent")
    chosen = chosen or _default_week(engine)
    with engine.begin() as connection:
        return LocatedWeek(chosen, locate_week(connection, chosen, exponent))


def _default_week(engine: Engine) -> Week:
    with engine.connect() as connection:
        points = load_points(connection)
    if not (days := default_days(engine, points, current_clock(), assess)):
        raise InputError("there are no records to locate sources from yet")
    return common_week(list(days.values()))


def locate_week(connection: Connection, week: Week, exponent: float | None = None) -> Location:
    """Locate anew. The result is stored if it is of an ISO week with data and no `exponent` is tried."""
    from pqnet_central.analysis.location.locator import locate
    from pqnet_central.analysis.location.observations import FIELDS, observe
    from pqnet_central.services.signatures import locate_with_signatures

    inputs, data = _Inputs.load(connection), network_revision(connection, week.first_day)
    network = inputs.network.in_week(week)
    points = network.points
    zones = Counter(point.timezone for point in points).most_common(1)
    span = week.span(zones[0][0] if zones else "UTC")
    observations = observe(span, points, lambda point: load_columns(connection, point, span, FIELDS))
    search = partial(
        locate,
        network,
        observations,
        events=load_network_events(connection, span),
        limits=_plt_limits(connection, network),
        exponent=inputs.exponent if exponent is None else checked_exponent(exponent, "the exponent"),
    )
    location = locate_with_signatures(connection, network, observations, search)
    if data and week.is_iso and exponent is None:
        store_location(connection, week.first_day, location, f"{data}:{inputs.digest()}")
    return location


def current_location(connection: Connection, week: Week) -> Location:
    """The stored result if it is up to date, else a new one."""
    revision = f"{network_revision(connection, week.first_day)}:{_Inputs.load(connection).digest()}"
    up_to_date = week.is_iso and located_revisions(connection).get(week.first_day) == revision
    stored = load_location(connection, week.first_day) if up_to_date else None
    return stored or locate_week(connection, week)


def checked_exponent(exponent: float, name: str) -> float:
    if not 1 <= exponent <= 4:
        raise InputError(f"{name} must be from 1 to 4, not {exponent:g}")
    return exponent


def _set_exponent() -> float | None:
    text = os.environ.get(EXPONENT_SETTING, "").strip()
    try:
        exponent = float(text) if text else None
    except ValueError:
        raise InputError(f"{EXPONENT_SETTING} must be a number from 1 to 4, not {text!r}") from None
    return None if exponent is None else checked_exponent(exponent, EXPONENT_SETTING)


def _plt_limits(connection: Connection, network: Network) -> dict[str, float | None]:
    named = {point.rules for point in network.points} & set(rule_names(connection))
    rule_sets = {name: load_rules(connection, name) for name in named}
    buses = {bus.id: bus for bus in network.buses}
    limits = {}
    for point in network.points:
        site = Site.of(point, buses.get(point.bus or ""))
        applying = site.limits(rule_sets[point.rules]) if point.rules in rule_sets else []
        uppers = [x.upper for x in applying if x.quantity == "plt" and x.percentile == 95 and x.upper]
        limits[point.id] = min(uppers, default=None)
    return limits


def due_locations(connection: Connection, clock: Clock) -> list[Work]:
    """The closed weeks whose stored result is missing or out of date; the latest first."""
    closed = closed_weeks(connection, clock.closed_until)
    stored, digest = located_revisions(connection), _Inputs.load(connection).digest()
    return [
        Work(monday)
        for age, (monday, data) in enumerate(closed.items())
        if not stored.get(monday, "").startswith(f"{data}:{digest if age < _RECENT_WEEKS else ''}")
    ]
