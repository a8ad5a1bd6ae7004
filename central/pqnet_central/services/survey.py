"""The survey: choose each point's week, judge its flicker, and sum up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.compliance.site import Site
from pqnet_central.analysis.dips import disturbances, sarfi, shows_short_events
from pqnet_central.analysis.periods import JudgedWeek, sum_up
from pqnet_central.analysis.stays import on_ticks, recording_note, weeks_to_judge
from pqnet_central.analysis.survey import (
    UNSTATED,
    Survey,
    SurveyPoint,
    flicker_outcome,
    period_outcome,
    survey,
)
from pqnet_central.rules.model import RuleSet
from pqnet_central.services.judging import assess
from pqnet_central.services.options import (
    PeriodLike,
    Progress,
    WeekLike,
    chosen_period,
    chosen_week,
    default_week,
    no_progress,
)
from pqnet_central.services.periods import outdated_weeks, tried_weeks
from pqnet_central.services.rules import find_rules
from pqnet_central.services.stays import judge_recording, latest_recording
from pqnet_central.store.campaigns import Stay, load_campaign
from pqnet_central.store.events import load_events
from pqnet_central.store.network import load_network
from pqnet_central.store.periods import load_period_results
from pqnet_central.store.points import load_points
from pqnet_central.store.recordings import recorded_runs
from pqnet_central.store.weeks import fullest_seven_days
from pqnet_central.store.work import current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Bus, Point
from pqnet_schema.periods import ALL_TIME, SEVEN_DAYS, CalendarPeriod, Span, Week
from pqnet_schema.records import INTERVAL_SECONDS

# 230 V to earth is 398 V between lines, in a system known as 400 V.
_NAMED_LEVELS = {0.381: 0.38, 0.398: 0.4, 0.416: 0.415}
_INTERVALS_A_DAY = 86_400 / INTERVAL_SECONDS
_OF_WEEK = ("start", "end", "coverage", "verdict")
_OF_PERIOD = (*_OF_WEEK, "weeks", "weeks_passed_percent")
_PERIOD_NOTE = (
    "Each point stands with its worst week. One week makes it a problem. It is within the limit only if "
    "every week is; with a week that could not be judged, it is undecided."
)

_Track = Callable[[Sequence[Point]], Iterable[Point]]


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
    period: PeriodLike | None = None,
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
        An ISO week, or the first of any seven days, or a local time. By default each point is taken over its
        own latest recording, as `assess` does.
    period
        A month, a quarter or a year, such as 2026-03, 2026-Q1 or 2026, in place of a week.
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
    longer = chosen_period(period, chosen)
    if (chosen or longer) and campaign:
        raise InputError("give a week or a period, or --campaign, not both")
    with engine.connect() as connection:
        common = find_rules(connection, str(rules)) if rules else None
        track: _Track = partial(progress, description="Surveying")
        if campaign:
            result = survey_campaign(connection, campaign, common, track)
        elif longer:
            result = survey_period(connection, longer, common, track)
        elif chosen:
            result = survey_week(connection, chosen, common, track)
        else:
            result = survey_own_weeks(connection, common, track)
    if not result.points:
        raise InputError("there are no points with records to survey")
    return SurveyResult(result, _write_report(result, Path(output)) if output else [])


def _write_report(result: Survey, output: Path) -> list[Path]:
    from pqnet_central.reports.files import write_document  # loads the plotting libraries
    from pqnet_central.reports.style import styled
    from pqnet_central.reports.survey import survey_document

    return write_document(styled(survey_document(result)), output, "survey")


def survey_week(
    connection: Connection, week: Week, rules: RuleSet | None = None, track: _Track = iter
) -> Survey:
    """Every point over the same seven local days; by `rules`, or else each by its own."""
    buses = _buses(connection)
    points = [
        _week_point(connection, point, buses, assess(connection, point, week, rules))
        for point in track(load_points(connection))
    ]
    title = (
        f"7 x 24 hours from {week.start_text}" if week.start_time else f"{week.first_day} to {week.last_day}"
    )
    return survey(title, points)


def survey_own_weeks(connection: Connection, rules: RuleSet | None = None, track: _Track = iter) -> Survey:
    """Every point that has records, over the days of `assess`, unless others have a flicker problem."""
    buses, clock = _buses(connection), current_clock()
    points, notes, starts = [], [], set()
    for point in track(load_points(connection)):
        judge, zone = cache(partial(assess, connection, point, rules=rules, clock=clock)), point.timezone
        if recording := latest_recording(connection, point, clock):
            judged = {week: judge(week) for week in weeks_to_judge(recording, zone)}
            chosen, _ = judge_recording(recording, zone, judge)
            week = next((w for w in (chosen.week, *judged) if _has_problem(judge(w))), chosen.week)
            if len(judged) > 1:
                notes.append(f"{point.id}: {recording_note(on_ticks(recording), judged, week, zone)}")
        elif latest := default_week(connection, point, clock):
            week = latest
        else:
            continue
        points.append(_week_point(connection, point, buses, judge(week)))
        starts.add(week.start_text)
    if len(starts) == 1:
        notes.append(f"The seven days from {min(starts)} were taken.")
    elif starts:
        notes.append(f"The points' weeks begin between {min(starts)} and {max(starts)}.")
    return survey("Each point's own measured week", points, notes)


def survey_campaign(
    connection: Connection, campaign_id: str, rules: RuleSet | None = None, track: _Track = iter
) -> Survey:
    """Every point of a campaign, over the best covered seven days of its stays, or others with a problem."""
    campaign, buses, points = load_campaign(connection, campaign_id), _buses(connection), []
    stays: dict[str, list[Stay]] = {}
    for stay in reversed(campaign.stays):
        stays.setdefault(stay.point, []).append(stay)
    for point in track(sorted((p for p in load_points(connection) if p.id in stays), key=lambda p: p.id)):
        judged = [
            (assess(connection, point, week, rules, within=stay.span), stay)
            for stay in stays[point.id]
            for week in _weeks_of_stay(connection, point, stay)
        ]
        result, stay = max(judged, key=lambda each: (_has_problem(each[0]), each[0].basis.records))
        points.append(_week_point(connection, point, buses, result, stay))
    return survey(campaign.title or campaign.id, points)


def survey_period(
    connection: Connection, period: CalendarPeriod, rules: RuleSet | None = None, track: _Track = iter
) -> Survey:
    """Every point over the weeks of a period. Stored results are used where they are up to date."""
    buses, clock, points = _buses(connection), current_clock(), []
    outdated = outdated_weeks(connection, period, clock)
    for point in track(load_points(connection)):
        if rules:
            judged = tried_weeks(connection, point, period, rules, clock)
        else:
            judged = load_period_results(connection, point.id, period, ("frequency", "plt"))
            judged |= {
                w: JudgedWeek.of(assess(connection, point, w, clock=clock))
                for w in outdated.get(point.id, ())
            }
        total = sum_up(point, period, judged, clock.closed_until)
        plt, outcome = period_outcome([judged[w].result.checks if w in judged else [] for w in period.weeks])
        findings = {"plt": plt, "outcome": outcome, "rules": ", ".join(total.rules)}
        findings |= {name: getattr(total, name) for name in _OF_PERIOD}
        points.append(
            _point(
                connection,
                point,
                buses,
                [w.result for w in judged.values()],
                period.span(point.timezone),
                findings,
            )
        )
    return survey(period.label, points, [_PERIOD_NOTE])


def _buses(connection: Connection) -> dict[str, Bus]:
    return {bus.id: bus for bus in load_network(connection).buses}


def _has_problem(result: Assessment) -> bool:
    return flicker_outcome(result.checks)[1] == "problem"


def _weeks_of_stay(connection: Connection, point: Point, stay: Stay) -> list[Week]:
    """Its best covered seven days, and the weeks that hold the rest of a longer stay."""
    _, first = fullest_seven_days(connection, point.id, stay.span)
    weeks = [Week.starting(on_ticks(Span(first, first)).start, point.timezone)]
    for run in recorded_runs(connection, point.id, stay.span, gap=ALL_TIME.end - ALL_TIME.start):
        if run.end - run.start > SEVEN_DAYS:
            weeks += weeks_to_judge(run, point.timezone)
    return list(dict.fromkeys(weeks))


def _week_point(
    connection: Connection, point: Point, buses: dict[str, Bus], result: Assessment, stay: Stay | None = None
) -> SurveyPoint:
    within = stay.span if stay else ALL_TIME
    usable = Span(max(result.start, within.start), min(result.end, within.end))
    plt, outcome = flicker_outcome(result.checks)
    findings = {"plt": plt, "outcome": outcome, "device": stay.device if stay else None}
    findings |= {name: getattr(result, name) for name in ("rules", *_OF_WEEK)}
    return _point(connection, point, buses, [result], usable, findings)


def _point(
    connection: Connection,
    point: Point,
    buses: dict[str, Bus],
    results: Sequence[Assessment],
    usable: Span,
    findings: Mapping[str, Any],
) -> SurveyPoint:
    point = point.at(usable.start)
    bus = buses.get(point.bus or "")
    kv = Site.of(point, bus).kv
    events = disturbances(load_events(connection, point.id, usable), point.nominal_voltage)
    origins = {origin for result in results for origin in result.basis.origins}
    records = sum(result.basis.records for result in results)
    return SurveyPoint(
        point=point.id,
        station=(bus.substation or bus.id) if bus else point.id,
        bus=point.bus,
        is_feeder=bool(point.feeder or point.branch),
        kv=_NAMED_LEVELS.get(kv, kv),
        load_type=(point.load_type or UNSTATED).lower(),
        short_circuit_mva=bus.short_circuit_mva if bus else None,
        simulated="simulation" in origins,
        sarfi=sarfi(events),
        monitored_days=records / _INTERVALS_A_DAY if shows_short_events(origins == {"import"}, events) else 0,
        disturbances=events,
        doubts=list(dict.fromkeys(text for result in results for text in _doubts(result))),
        **{"device": None, **findings},
    )


def _doubts(result: Assessment) -> list[str]:
    by_hand = ["Times were excluded by hand; the point's report says which and why."] * bool(result.excluded)
    return [*(doubt.text for doubt in result.doubts), *by_hand]
