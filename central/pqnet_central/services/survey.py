"""The survey: choose each point's week, judge its flicker, and sum up."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.checks import run_checks
from pqnet_central.analysis.compliance.judging import place_on_grid
from pqnet_central.analysis.compliance.series import fields_of
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.dips import disturbances, sarfi, shows_short_events
from pqnet_central.analysis.survey import UNSTATED, Survey, SurveyPoint, flicker_outcome, survey
from pqnet_central.rules.model import RuleSet
from pqnet_central.services.options import Progress, WeekLike, chosen_week, no_progress
from pqnet_central.services.rules import find_rules
from pqnet_central.store.campaigns import Stay, load_campaign
from pqnet_central.store.columns import load_columns
from pqnet_central.store.events import load_events
from pqnet_central.store.network import load_network
from pqnet_central.store.points import load_points
from pqnet_central.store.rules import load_rules
from pqnet_central.store.weeks import fullest_seven_days
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Bus, Point
from pqnet_schema.periods import ALL_TIME, Span, Week
from pqnet_schema.records import INTERVAL_SECONDS

SEVEN_DAYS = timedelta(days=7)
# 230 V to earth is 398 V between lines, in a system known as 400 V.
_NAMED_LEVELS = {0.381: 0.38, 0.398: 0.4, 0.416: 0.415}
_INTERVALS_A_DAY = 86_400 / INTERVAL_SECONDS


@dataclass(frozen=True)
class _PointWindow:
    """The week by which a point is surveyed, and the part of it whose records may be used."""

    point: Point
    week: Span
    usable: Span
    device: str | None = None


_Track = Callable[[Sequence[_PointWindow]], Iterable[_PointWindow]]


@dataclass(frozen=True)
class SurveyResult:
    """A survey, and the files of its report if one was asked for."""

    survey: Survey
    files: list[Path]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet survey`."""
        return json_values(self.survey.to_dict())


def survey_points(
    engine: Engine,
    *,
    week: WeekLike | None = None,
    start: WeekLike | None = None,
    campaign: str | None = None,
    rules: str | Path | None = None,
    output: str | Path | None = None,
    progress: Progress = no_progress,
) -> SurveyResult:
    """Summarise flicker and dips over many points. Stores nothing.

    Parameters
    ----------
    engine
        The database.
    week, start
        An ISO week, or the first of any seven days. By default each point is taken over its own best covered
        seven days.
    campaign
        Take each point over its stays in this campaign, in place of a week.
    rules
        The name or file of a rule set for all points; by default each point's own.
    output
        Also write a report: a folder, or one .html, .pdf or .xlsx file.
    progress
        Follows the points as they are surveyed.

    Returns
    -------
    SurveyResult
    """
    chosen = chosen_week(week, start)
    if chosen and campaign:
        raise InputError("give a week or --campaign, not both")
    with engine.connect() as connection:
        common = find_rules(connection, str(rules)) if rules else None
        track: _Track = partial(progress, description="Surveying")
        if campaign:
            result = survey_campaign(connection, campaign, common, track)
        elif chosen:
            result = survey_week(connection, chosen, common, track)
        else:
            result = survey_own_weeks(connection, common, track)
    if not result.points:
        raise InputError("there are no points with records to survey")
    return SurveyResult(result, _write_report(result, Path(output)) if output else [])


def _write_report(result: Survey, output: Path) -> list[Path]:
    from pqnet_central.reports.files import write_document  # loads the plotting libraries
    from pqnet_central.reports.survey import survey_document

    return write_document(survey_document(result), output, "survey")


def survey_week(
    connection: Connection, week: Week, rules: RuleSet | None = None, track: _Track = iter
) -> Survey:
    """Every point over the same seven local days; by `rules`, or else each by its own."""
    windows = [_PointWindow(p, week.span(p.timezone), week.span(p.timezone)) for p in load_points(connection)]
    return _survey(connection, f"{week.first_day} to {week.last_day}", track(windows), rules)


def survey_own_weeks(connection: Connection, rules: RuleSet | None = None, track: _Track = iter) -> Survey:
    """Every point that has records, over its own best covered seven days."""
    fullest = [_fullest(connection, point, ALL_TIME) for point in load_points(connection)]
    windows = [window for records, window in fullest if records]
    return _survey(connection, "Each point's own measured week", track(windows), rules)


def survey_campaign(
    connection: Connection, campaign_id: str, rules: RuleSet | None = None, track: _Track = iter
) -> Survey:
    """Every point of a campaign, over the best covered seven days of its stays."""
    campaign, points = load_campaign(connection, campaign_id), {p.id: p for p in load_points(connection)}
    stays: dict[str, list[Stay]] = {}
    for stay in campaign.stays:
        stays.setdefault(stay.point, []).append(stay)
    windows = [
        max(
            (_fullest(connection, points[point_id], stay.span, stay.device) for stay in reversed(at_point)),
            key=lambda found: found[0],
        )[1]
        for point_id, at_point in sorted(stays.items())
    ]
    return _survey(connection, campaign.title or campaign.id, track(windows), rules)


def _fullest(
    connection: Connection, point: Point, within: Span, device: str | None = None
) -> tuple[int, _PointWindow]:
    """The seven days with the most records, the latest of equals, and how many they have."""
    records, first = fullest_seven_days(connection, point.id, within)
    start = datetime.fromtimestamp(first.timestamp() // INTERVAL_SECONDS * INTERVAL_SECONDS, UTC)
    week = Span(start, start + SEVEN_DAYS)
    return records, _PointWindow(
        point, week, Span(max(week.start, within.start), min(week.end, within.end)), device
    )


def _survey(
    connection: Connection, title: str, windows: Iterable[_PointWindow], rules: RuleSet | None
) -> Survey:
    buses = {bus.id: bus for bus in load_network(connection).buses}
    points = [
        _surveyed(connection, v, buses.get(v.point.bus or ""), rules or load_rules(connection, v.point.rules))
        for v in windows
    ]
    return survey(title, points)


def _surveyed(connection: Connection, window: _PointWindow, bus: Bus | None, rules: RuleSet) -> SurveyPoint:
    point, site = window.point, Site.of(window.point, bus)
    # Leave out the last interval if the monitor was removed before its end.
    whole = Span(window.usable.start, window.usable.end - timedelta(seconds=INTERVAL_SECONDS - 1))
    records = load_columns(connection, point.id, whole, sorted(fields_of(["plt"])))
    values = place_on_grid(records, site, window.week.start.date(), [window.week])
    limits = [limit for limit in site.limits(rules) if limit.quantity == "plt"]
    plt, outcome = flicker_outcome(run_checks(values, limits, rules))
    events = disturbances(load_events(connection, point.id, window.usable), point.nominal_voltage)
    origins = set(records.labels["origin"].tolist())
    reports_events = shows_short_events(origins == {"import"}, events)
    return SurveyPoint(
        point=point.id,
        station=(bus.substation or bus.id) if bus else point.id,
        bus=point.bus,
        is_feeder=bool(point.feeder or point.branch),
        kv=_NAMED_LEVELS.get(site.kv, site.kv),
        load_type=(point.load_type or UNSTATED).lower(),
        short_circuit_mva=bus.short_circuit_mva if bus else None,
        device=window.device,
        start=window.week.start,
        end=window.week.end,
        rules=rules.name,
        coverage=float(values.present.mean()),
        simulated="simulation" in origins,
        plt=plt,
        outcome=outcome,
        sarfi=sarfi(events),
        monitored_days=int(values.present.sum()) / _INTERVALS_A_DAY if reports_events else 0,
        disturbances=events,
    )
