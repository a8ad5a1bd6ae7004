"""A recording of any length as weeks to judge, and the week that decides its verdict."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from pqnet_central.analysis.compliance.names import VERDICT_WORDS
from pqnet_central.analysis.compliance.results import Assessment
from pqnet_schema.periods import SEVEN_DAYS, Span, Week
from pqnet_schema.records import INTERVAL_SECONDS
from pqnet_schema.zones import time_zone

_INTERVAL = timedelta(seconds=INTERVAL_SECONDS)
_STAMP_TOLERANCE = 1.0  # s: meters stamp their intervals a little off the tick
_MOST_NAMED = 6


def on_ticks(recording: Span) -> Span:
    """From and to a tick of the 10-minute clock, and at least one interval long."""
    start, end = (
        datetime.fromtimestamp((t.timestamp() + _STAMP_TOLERANCE) // INTERVAL_SECONDS * INTERVAL_SECONDS, UTC)
        for t in (recording.start, recording.end)
    )
    return Span(start, max(end, start + _INTERVAL))


def weeks_to_judge(recording: Span, zone: str) -> list[Week]:
    """Weeks that together hold all of the recording, the one to show first.

    They are its whole ISO weeks, the latest first, or else its first seven whole days; and then its first
    and its last 7 x 24 hours, where these hold more. Only times choose them, never values.
    """
    recording = on_ticks(recording)
    monday = Week.containing(recording.start, zone)
    day = recording.start.astimezone(time_zone(zone)).date()
    iso = [monday.shifted(n) for n in range((recording.end - recording.start) // SEVEN_DAYS + 2)]
    days = [Week(day), Week(day + timedelta(days=1))]
    whole = [week for week in reversed(iso) if recording.holds(week.span(zone))]
    whole = whole or [week for week in days if recording.holds(week.span(zone))][:1]
    first, last = Week.starting(recording.start, zone), Week.starting(recording.end - SEVEN_DAYS, zone)
    if not whole:
        around = [week for week in (monday, days[0], first) if week.span(zone).holds(recording)]
        return around[:1] or [first, last]
    before, after = recording.start < whole[-1].span(zone).start, whole[0].span(zone).end < recording.end
    return list(dict.fromkeys(whole + [first] * before + [last] * after))


def deciding_week(judged: Mapping[Week, Assessment]) -> Week:
    """The worst that fails; else one without a verdict that passes do not mostly cover; else a pass."""
    if failed := [week for week, result in judged.items() if result.verdict == "fail"]:
        # An ISO week comes first, as its result is the stored and mailed one.
        return min(failed, key=lambda week: (not week.is_iso, min(c.gravity for c in judged[week].checks)))
    passed = [week for week, result in judged.items() if result.verdict == "pass"]
    vouched = {tick for week in passed for tick in _ticks(judged[week])}
    undecided = [
        week
        for week, result in judged.items()
        if 2 * len(vouched.intersection(_ticks(result))) < len(_ticks(result))
    ]
    return (undecided or passed)[0]


def _ticks(result: Assessment) -> range:
    return range(*(int(t.timestamp()) // INTERVAL_SECONDS for t in (result.start, result.end)))


def recording_note(recording: Span, judged: Mapping[Week, Assessment], shown: Week, zone: str) -> str:
    """How a recording of more than seven days was judged."""
    start, end = (f"{t.astimezone(time_zone(zone)):%Y-%m-%d %H:%M}" for t in (recording.start, recording.end))
    parts = []
    for verdict in ("fail", "insufficient_data", "pass"):
        if starts := [week.start_text for week in sorted(judged) if judged[week].verdict == verdict]:
            more = f" and {len(starts) - _MOST_NAMED} more" * (len(starts) > _MOST_NAMED)
            parts.append(f"{VERDICT_WORDS[verdict]} from {', '.join(starts[:_MOST_NAMED])}{more}")
    return (
        f"The recording, {start} to {end}, is judged whole, seven days at a time: {'; '.join(parts)}. "
        f"These are the seven days from {shown.start_text}, which decide."
    )
