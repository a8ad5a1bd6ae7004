"""The days that `import`, `assess`, `report` and `survey` take when none are given."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from sqlalchemy import Connection, Engine

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.stays import deciding_week, on_ticks, recording_note, weeks_to_judge
from pqnet_central.services.options import default_week, latest_finished
from pqnet_central.store.recordings import latest_import, recorded_runs
from pqnet_central.store.records import recorded_span
from pqnet_central.store.work import Clock
from pqnet_schema.network import Point
from pqnet_schema.periods import SEVEN_DAYS, Span, Week

_GAP = timedelta(days=2)  # A longer silence ends a recording. It is more than a week's verdict can lack.
_LONGEST_STAY = timedelta(weeks=5)  # Records that run on for more than a month come from a fixed monitor.
_STILL_RECORDING = timedelta(hours=6)  # An agent whose last record is younger has not been taken away.
_STRAY = timedelta(days=1)  # A shorter run, such as a test on the bench, does not displace a stay.
_SHORTEST_WEEK = SEVEN_DAYS - timedelta(hours=1)  # the one in which the clocks go forward


@dataclass(frozen=True)
class ChosenDays:
    """The week that stands for a point. `notes` say how it was chosen from a longer recording."""

    week: Week
    recording: Span | None = None
    """None for a fixed monitor."""
    fails: bool = False
    notes: Sequence[str] = ()


def latest_recording(connection: Connection, point: Point, clock: Clock) -> Span | None:
    """The point's latest recording; None if it has no records, or a fixed monitor."""
    recorded = recorded_span(connection, point.id)
    if recorded is None:
        return None
    imported = latest_import(connection, point.id)
    if imported and on_ticks(imported).end != on_ticks(recorded).end:
        imported = None  # Records have come or gone since.
    if imported and spans_a_week(imported):
        return Span(max(imported.start, recorded.start), recorded.end)
    if not imported and recorded.end > clock.now - _STILL_RECORDING:
        first_week_only = spans_a_week(recorded) and not weeks_to_judge(recorded, point.timezone)[0].is_iso
        return recorded if first_week_only else None
    runs = recorded_runs(connection, point.id, Span(recorded.end - _LONGEST_STAY - _GAP, recorded.end), _GAP)
    run = ([run for run in runs if run.end - run.start >= _STRAY] or runs or [recorded])[-1]
    if imported and imported.start < run.end:
        run = Span(min(run.start, imported.start), recorded.end)
    return run if recorded.end - run.start <= _LONGEST_STAY else None


def spans_a_week(recording: Span) -> bool:
    whole = on_ticks(recording)
    return whole.end - whole.start >= _SHORTEST_WEEK


def judge_recording(
    recording: Span, zone: str, judge: Callable[[Week], Assessment]
) -> tuple[ChosenDays, Assessment]:
    """Judge all of a recording. If that takes several weeks, the deciding one's notes name them all."""
    judged = {week: judge(week) for week in weeks_to_judge(recording, zone)}
    week = deciding_week(judged)
    notes = [recording_note(on_ticks(recording), judged, week, zone)] if len(judged) > 1 else []
    return ChosenDays(week, recording, judged[week].verdict == "fail", notes), with_notes(judged[week], notes)


def with_notes(result: Assessment, notes: Sequence[str]) -> Assessment:
    return result.model_copy(update={"notes": [*notes, *result.notes]}) if notes else result


def point_days(
    connection: Connection, point: Point, clock: Clock, judge: Callable[[Connection, Point, Week], Assessment]
) -> ChosenDays | None:
    """None if the point has no records."""
    if recording := latest_recording(connection, point, clock):
        return judge_recording(recording, point.timezone, partial(judge, connection, point))[0]
    week = default_week(connection, point, clock)
    return ChosenDays(week) if week else None


def default_days(
    engine: Engine,
    points: Sequence[Point],
    clock: Clock,
    judge: Callable[[Connection, Point, Week], Assessment],
) -> dict[str, ChosenDays]:
    """Each point's days, by its id; empty if none has records.

    Fixed monitors share their latest finished week, so that one which has fallen silent shows as such. A
    point without records takes the days of most others.
    """
    days, fixed = {}, []
    with engine.connect() as connection:
        for point in points:
            with connection.begin():
                chosen = point_days(connection, point, clock, judge)
            if chosen and chosen.recording:
                days[point.id] = chosen
            elif chosen:
                fixed.append((point.id, chosen.week))
    if shared := latest_finished([week for _, week in fixed], clock):
        days |= {point_id: ChosenDays(shared) for point_id, _ in fixed}
    if not days:
        return {}
    others = ChosenDays(common_week(list(days.values())))
    return {point.id: days.get(point.id, others) for point in points}


def common_week(days: Sequence[ChosenDays]) -> Week:
    """That of the fixed monitors; else of most failing points; else of most points. Of equals, the latest."""
    voters = [each for each in days if not each.recording] or [each for each in days if each.fails] or days
    counts = Counter(each.week for each in voters)
    return max(counts, key=lambda week: (counts[week], week))


def days_note(week: Week) -> str:
    return f"The days taken: {'--week' if week.is_iso else '--from'} {week.label}."
