"""The weekly source location: load every point's week, locate, save."""

import hashlib
import os
from collections import Counter
from dataclasses import dataclass
from typing import Self

from sqlalchemy import Connection, Engine, func, select

from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.location.results import Location
from pqnet_central.jobs.protocol import Clock, Job, Work
from pqnet_central.rules.catalogue import load_rules, rule_names
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_network_events
from pqnet_central.store.locations import load_location, located_revisions, store_location
from pqnet_central.store.network import load_network
from pqnet_schema.db.core import point_week
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network
from pqnet_schema.periods import Week

EXPONENT_SETTING = "PQNET_SUMMATION_EXPONENT"
# A changed network may be a correction or a new line, so the job redoes only this many weeks for it.
_RECENT_WEEKS = 4


@dataclass(frozen=True)
class _Setting:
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


def locate_week(connection: Connection, week: Week, exponent: float | None = None) -> Location:
    """Locate anew. The result is stored if it is of an ISO week with data and no `exponent` is tried."""
    from pqnet_central.analysis.location.locator import locate
    from pqnet_central.analysis.location.observations import FIELDS, observe

    setting, data = _Setting.load(connection), _data_revision(connection, week)
    points = setting.network.points
    zones = Counter(point.timezone for point in points).most_common(1)
    span = week.span(zones[0][0] if zones else "UTC")
    records = {point.id: load_columns(connection, point.id, span, FIELDS) for point in points}
    location = locate(
        setting.network,
        observe(span, points, records),
        events=load_network_events(connection, span),
        limits=setting.limits,
        exponent=setting.exponent if exponent is None else checked_exponent(exponent, "the exponent"),
    )
    if data and exponent is None:
        store_location(connection, week.first_day, location, f"{data}:{setting.digest()}")
    return location


def current_location(connection: Connection, week: Week) -> Location:
    """The stored result if it is up to date, else a new one."""
    revision = f"{_data_revision(connection, week)}:{_Setting.load(connection).digest()}"
    up_to_date = located_revisions(connection).get(week.first_day) == revision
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


def _data_revision(connection: Connection, week: Week) -> int:
    """0 unless this is an ISO week with data. Read it before the data."""
    query = select(func.sum(point_week.c.revision)).where(point_week.c.monday == week.first_day)
    return int(connection.scalar(query) or 0)


def _due(connection: Connection, clock: Clock) -> list[Work]:
    closed = connection.execute(
        select(point_week.c.monday, func.sum(point_week.c.revision))
        .group_by(point_week.c.monday)
        .having(func.max(point_week.c.ends) <= clock.closed_until)
        .order_by(point_week.c.monday.desc())
    ).all()
    stored, digest = located_revisions(connection), _Setting.load(connection).digest()
    return [
        Work(monday)
        for age, (monday, data) in enumerate(closed)
        if not stored.get(monday, "").startswith(f"{data}:{digest if age < _RECENT_WEEKS else ''}")
    ]


def _run(engine: Engine, work: Work, _clock: Clock) -> None:
    with engine.begin() as connection:
        current_location(connection, Week(work.monday))


JOBS = (Job("locate", _due, _run),)
