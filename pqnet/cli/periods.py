"""Prints the verdicts of a month, a quarter or a year."""

from collections.abc import Sequence

from rich.text import Text

from pqnet.cli.common import out
from pqnet.cli.verdicts import plain_table
from pqnet_central.analysis.compliance.names import VERDICT_WORDS, quantity_title
from pqnet_central.analysis.periods import PeriodResult, WeekResult, week_ranges

_MARKS = {"pass": ("+", "green"), "fail": ("x", "bold red"), "insufficient_data": ("-", "yellow")}


def print_periods(results: Sequence[PeriodResult], *, every_week: bool = False) -> None:
    """A row for each point; a single point gets a row for each week, as all do with `every_week`."""
    if len(results) == 1 or every_week:
        for result in results:
            _print_one(result)
        return
    numbers = ("Passed (%)", "Failed", "No verdict")
    title = f"{results[0].period}, weeks {week_ranges([week.week for week in results[0].weeks])}"
    table = plain_table("Point", "Verdict", *numbers, "Worst week", "Weeks", title=title, numbers=numbers)
    for r in results:
        counts = (f"{r.weeks_passed_percent:.1f}", str(r.weeks_failed), str(r.weeks_without_verdict))
        calendar = Text.assemble(*map(_mark, r.weeks))
        table.add_row(r.point, _verdict(r.verdict, r.provisional), *counts, r.worst_week or "", calendar)
    out.print(table)
    out.print("Weeks: + pass, ? pass with a doubt, x fail, - no verdict.")
    kinds = {
        "With simulated data": sum(r.simulated for r in results),
        "With doubts about the data": sum(any(week.doubts for week in r.weeks) for r in results),
        "With times excluded by hand": sum(
            any(w.verdict_without_exclusions for w in r.weeks) for r in results
        ),
        "Passing without covering every quantity": sum(
            any(week.not_covered for week in r.weeks if week.verdict == "pass") for r in results
        ),
    }
    for words, count in kinds.items():
        if count:
            out.print(f"{words}: {count} of these {len(results)} points; --point shows more.")


def _mark(week: WeekResult) -> tuple[str, str]:
    return ("?", "yellow") if week.verdict == "pass" and week.doubts else _MARKS[week.verdict]


def _verdict(verdict: str, provisional: bool) -> Text:
    return Text(VERDICT_WORDS[verdict] + " so far" * provisional, _MARKS[verdict][1])


def _print_one(result: PeriodResult) -> None:
    heading = f"{result.point}, {result.period}: "
    out.print(Text.assemble((heading, "bold"), _verdict(result.verdict, result.provisional)))
    out.print(result.reason)
    numbers = ("Coverage", "Margin")
    table = plain_table("Week", "Verdict", "Coverage", "Nearest its limit", "Margin", numbers=numbers)
    for week in result.weeks:
        table.add_row(
            week.week,
            _verdict(week.verdict, week.provisional),
            f"{100 * week.coverage:.1f} %",
            quantity_title(week.worst_quantity) if week.worst_quantity else "",
            "" if week.margin_percent is None else f"{week.margin_percent:.0f} %",
        )
    out.print(table)
    if worst := result.worst:
        out.print(f"Worst week: {worst.week}. {worst.reason}")
    if result.margin_trend is not None:
        out.print(f"Trend of the margin: {result.margin_trend:+z.2f} percentage points a week.")
    if f := result.frequency:
        verdict = f": {VERDICT_WORDS[f.verdict]}" if f.verdict else ""
        within = f"{f.within_percent:.4f} % of the 10-second values are within the limits"
        out.print(f"Frequency: {within}; a year needs {f.required_percent:g} %{verdict}.")
    found = ", ".join(f"{name} {count}" for name, count in result.events.counts.items() if count)
    out.print(f"Events on record: {found or 'none'}.")
    for note in result.notes:
        out.print(f"Note ({week_ranges(note.weeks)}): {note.text}")
    out.print()
