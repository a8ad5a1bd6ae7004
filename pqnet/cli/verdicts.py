"""Prints weekly verdicts."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice

from rich import box
from rich.table import Table
from rich.text import Text

from pqnet.cli.common import out
from pqnet_central.analysis.compliance.names import VERDICT_WORDS, family, list_quantities, quantity_title
from pqnet_central.analysis.compliance.results import Assessment, Check
from pqnet_central.analysis.compliance.wording import figure
from pqnet_central.analysis.dips import EventSummary
from pqnet_central.reports.text import listed
from pqnet_schema.zones import time_zone

_WIDE = 112  # columns that the table of checks needs in full
_STYLES = {"pass": "green", "fail": "bold red", "insufficient_data": "yellow", "not_measured": "dim"}


def plain_table(*headers: str, title: str | None = None, numbers: Sequence[str] = ()) -> Table:
    table = Table(
        box=box.SIMPLE_HEAD,
        title=title and Text(title, "bold"),
        title_justify="left",
        pad_edge=False,
        padding=(0, 1, 0, 0),
    )
    for header in headers:
        table.add_column(Text(header), justify="right" if header in numbers else "left", overflow="fold")
    return table


def print_assessments(assessments: Iterable[Assessment], *, every_check: bool = False) -> None:
    """A row for each result; a single result gets its reason and checks, as all do with `every_check`."""
    remaining = iter(assessments)
    first = list(islice(remaining, 2))
    if len(first) == 2 and not every_check:
        _print_overview(chain(first, remaining))
        return
    for result in chain(first, remaining):
        _print_one(result, every_check)


def _verdict(verdict: str, provisional: bool = False) -> Text:
    return Text(VERDICT_WORDS[verdict] + " so far" * provisional, _STYLES[verdict])


def _is_partial(result: Assessment) -> bool:
    return result.verdict == "pass" and bool(result.not_covered)


def _first_day(result: Assessment) -> str:
    return f"{result.start.astimezone(time_zone(result.timezone)):%Y-%m-%d}"


def _coverage(result: Assessment) -> str:
    return f"{100 * result.coverage:.1f} %"


def _print_overview(results: Iterable[Assessment]) -> None:
    numbers = ("Coverage", "Value", "Limit")
    table = plain_table(
        "Point",
        "Week from",
        "Rules",
        "Verdict",
        "Coverage",
        "Nearest its limit",
        "Value",
        "Limit",
        numbers=numbers,
    )
    simulated = unconfirmed = partial = 0
    doubted = []
    for result in results:
        worst = result.worst
        check = (f"{worst.title}, {worst.statistic}", _value(worst), _limit(worst)) if worst else ()
        verdict = _verdict(result.verdict, result.provisional)
        table.add_row(result.point, _first_day(result), result.rules, verdict, _coverage(result), *check)
        simulated += result.simulated
        partial += _is_partial(result)
        doubted += [result.point] if result.doubts or result.excluded else []
        unconfirmed += bool(result.unconfirmed)
    out.print(table)
    if partial:
        out.print(f"Passes that do not cover every limited quantity: {partial}; --point shows which.")
    if doubted:
        out.print(f"Doubts about the data, or excluded times, at {listed(doubted)}; --point shows them.")
    if simulated:
        out.print(f"Simulated, not measured: {simulated} of these {table.row_count} weeks.")
    if unconfirmed:
        out.print(
            f"Judged by limits of which some are unconfirmed: {unconfirmed} of these {table.row_count} weeks."
        )


def _print_one(result: Assessment, every_check: bool) -> None:
    revision = f", revision {result.revision}" if (result.revision or 0) > 1 else ""
    heading = f"{result.point}, seven days from {_first_day(result)} ({result.timezone}){revision}: "
    lacking = f", not covering {list_quantities(result.not_covered)}" * _is_partial(result)
    out.print(Text.assemble((heading, "bold"), _verdict(result.verdict, result.provisional), lacking))
    out.print(result.reason)
    basis = result.basis
    if basis.records:
        out.print(_check_table(result.checks if every_check else list(_main_checks(result.checks))))
        records = f"{basis.records} of {basis.intervals} intervals, {basis.flagged_records} flagged"
        out.print(f"Coverage {_coverage(result)}: {records}.")
        out.print(_events(result.events))
    for note in result.notes:
        out.print(f"Note: {note}")
    out.print()


def _main_checks(checks: Sequence[Check]) -> Iterator[Check]:
    """Of each spectrum, only the orders that fail, or else the one nearest to its limit."""
    for _, run in groupby(checks, lambda check: (family(check.quantity), check.statistic)):
        group = list(run)
        worst = min(group, key=lambda check: check.gravity)
        shown = {worst.quantity, *(check.quantity for check in group if check.verdict == "fail")}
        yield from (
            check.as_summary() if worst.verdict == "not_measured" else check
            for check in group
            if check.quantity in shown
        )


def _check_table(checks: Sequence[Check]) -> Table:
    numbers = ("Value", "Limit", "Margin", "Beyond", "Values used")
    table = plain_table("Quantity", "Phase", "Statistic", *numbers, "Verdict", numbers=numbers)
    for check in checks:
        table.add_row(
            quantity_title(check.quantity),
            str(check.phase or ""),
            check.statistic.replace("_", " "),
            _value(check),
            _limit(check),
            "" if check.margin_percent is None else f"{check.margin_percent:.0f} %",
            "" if check.exceeded_percent is None else f"{check.exceeded_percent:.1f} %",
            str(check.used or ""),
            _verdict(check.verdict),
        )
    if out.width < _WIDE:
        table.columns[:] = [column for column in table.columns if str(column.header) not in numbers[3:]]
    return table


def _value(check: Check) -> str:
    if check.value is None:
        return ""
    bound = "" if check.period == "week" else "≥ " if check.verdict == "fail" else "≤ "
    return f"{bound}{figure(check.value, check.limit)} {check.unit}".rstrip()


def _limit(check: Check) -> str:
    bounds = "–".join(figure(bound) for bound in (check.lower, check.upper) if bound)
    return f"{bounds} {check.unit}".rstrip() if bounds else ""


def _events(events: EventSummary) -> str:
    found = ", ".join(f"{name} {count}" for name, count in events.counts.items() if count)
    return f"Events on record: {found or 'none'}."
