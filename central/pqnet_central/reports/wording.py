"""Words and cells that every report uses alike."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from importlib.metadata import version

from pqnet_central.analysis.compliance.names import VERDICT_WORDS
from pqnet_central.reports.document import Cell, Tone
from pqnet_schema.periods import Week

SIMULATED = "Simulated data"
CANNOT_TELL = "cannot tell"
PROVISIONAL = "Provisional: week not closed"

_TONES: dict[str, Tone] = {
    "fail": "bad",
    "insufficient_data": "caution",
    "pass": "good",
    "not_measured": "neutral",
}
VERDICTS: dict[str, tuple[str, Tone]] = {
    **{verdict: (words.capitalize(), _TONES[verdict]) for verdict, words in VERDICT_WORDS.items()},
    "no_data": ("No records", "caution"),
    "waiting": ("Not judged yet", "neutral"),
}

# In a report, "source" means a source of flicker, so a limit's status names publications.
STATUS_WORDS = {
    "confirmed": "confirmed",
    "two sources": "in two publications",
    "one source": "in one publication",
    "unconfirmed": "unconfirmed",
}

PointLink = Callable[[str], str | None]
"""The address of a point's page. Reports stand alone, and use `no_link`."""


def no_link(point: str) -> None:
    return None


@dataclass(frozen=True)
class Revision:
    """Which revision of a week's report this is, and what the one before it said."""

    number: int
    earlier: str = ""


def stamps(simulated: bool, provisional: bool = False, revision: int | None = None) -> list[str]:
    marks = {SIMULATED: simulated, PROVISIONAL: provisional, f"Revision {revision}": (revision or 1) > 1}
    return [mark for mark, applies in marks.items() if applies]


def verdict_cell(verdict: str) -> Cell:
    return Cell(*VERDICTS[verdict])


def limit_used_cell(margin_percent: float | None, verdict: str) -> Cell:
    if margin_percent is None:
        return Cell(None)
    used = 100 - margin_percent
    # 100.3 % must not read as 100 % beside a failure.
    return Cell(used, VERDICTS[verdict][1], bar=used / 100, decimals=2 if 0 < abs(margin_percent) < 1 else 0)


def decimals_for(value: float | None, unit: str, limit: float | None = None) -> int:
    """Enough for the unit, and enough to tell a value from a limit that it does not equal."""
    if value is None:
        return 0
    decimals = {"V": 0 if value >= 1000 else 1, "A": 1, "%": 2}.get(unit, 3)
    while limit and value != limit and round(value, decimals) == round(limit, decimals) and decimals < 6:
        decimals += 1
    return decimals


def statistic_label(statistic: str) -> str:
    """`95 %`, `100 %`, `daily 99 %`: the part of the values that must keep to the limit."""
    daily = "daily " if statistic.startswith("daily") else ""
    return f"{daily}{statistic.rpartition('p')[2]} %"


def day_title(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def week_title(week: Week) -> str:
    first, last = week.first_day, week.last_day
    if week.start_time is not None:
        return f"7 x 24 hours from {first:%A} {day_title(first)}, {week.start_text.partition('T')[2]}"
    since = day_title(first) if first.year != last.year else f"{first.day} {first:%B}"
    days = f"{first.day if first.month == last.month else since} to {day_title(last)}"
    return f"{week.label}, {days}" if week.is_iso else days


def phase_names(wiring: str) -> tuple[str, ...]:
    return ("L12", "L23", "L31") if wiring == "line" else ("L1", "L2", "L3")


def footer(now: datetime) -> str:
    return f"Made by pqnet {version('pqnet')} on {now.astimezone(UTC):%Y-%m-%d at %H:%M} UTC"
