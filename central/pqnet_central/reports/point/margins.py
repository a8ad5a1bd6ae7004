"""How near each quantity came to its limit."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from pqnet_central.analysis.compliance.names import family, harmonic_order, quantity_title
from pqnet_central.analysis.compliance.results import Check
from pqnet_central.reports.document import Bullets, Cell, Column, Section, Table, Tone, Value
from pqnet_central.reports.point.inputs import PointWeek
from pqnet_central.reports.wording import decimals_for, limit_used_cell, statistic_label, verdict_cell

Phases = Sequence[Check]
"""One limit's checks, one a phase."""

_NOTE = (
    "“For” is the part of the values that must keep to the limit; each value shown is that percentile. "
    "“Used” is how much of the allowed range the worst phase took, counted from zero, or from nominal for "
    "voltage and frequency. “Beyond” is the largest part of a phase's values outside the limit."
)


def by_limit(checks: Iterable[Check]) -> list[Phases]:
    groups = defaultdict(list)
    for check in checks:
        groups[check.quantity, check.statistic, check.lower, check.upper].append(check)
    return list(groups.values())


def worst_of(checks: Iterable[Check]) -> Check:
    return min(checks, key=lambda check: check.gravity)


def _limit_cell(check: Check) -> Cell:
    lower, upper = (
        None if level is None else f"{level:,.0f}" if level >= 1000 else f"{level:.5g}"
        for level in (check.lower, check.upper)
    )
    return Cell(f"{lower}–{upper}" if lower and upper else f"≥ {lower}" if lower else upper and f"≤ {upper}")


def _value_cell(check: Check | None) -> Cell:
    if check is None or check.value is None:
        return Cell(None)
    decimals = decimals_for(check.value, check.unit, check.limit)
    tone: Tone | None = "bad" if check.verdict == "fail" else None
    if check.value_at_most is not None and round(check.value_at_most - check.value, decimals):
        return Cell(f"{check.value:.{decimals}f}–{check.value_at_most:.{decimals}f}", tone)
    return Cell(check.value, tone, decimals=decimals)


def limits_table(
    name: str, title: str, data: PointWeek, rows: Sequence[tuple[str, Phases]], note: str = ""
) -> Table:
    """A labelled row for each limit, with the phases side by side."""
    count = max([1, *(check.phase or 1 for check in data.assessment.checks)])

    unconfirmed = data.assessment.unconfirmed

    def row(label: str, checks: Phases) -> list[Cell | Value]:
        worst, by_phase = worst_of(checks), {check.phase or 1: check for check in checks}
        return [
            label + " †" * (worst in unconfirmed),
            statistic_label(worst.statistic),
            _limit_cell(worst),
            *(_value_cell(by_phase.get(phase + 1)) for phase in range(count)),
            limit_used_cell(worst.margin_percent, worst.verdict),
            max(
                (each.exceeded_percent for each in checks if each.exceeded_percent is not None), default=None
            ),
            verdict_cell(worst.verdict),
        ]

    columns = [Column("Quantity"), Column("For", 0), Column("Limit", 2)]
    columns += [Column(phase if count > 1 else "Value", 2) for phase in data.phases[:count]]
    columns += [Column("Used (%)", 0), Column("Beyond (%)", 1), Column("Verdict")]
    if any(worst_of(checks) in unconfirmed for _, checks in rows):
        note += " † This limit has not been confirmed against the standard."
    return Table(name, title, columns, [row(label, checks) for label, checks in rows], note.strip())


def _label(check: Check) -> str:
    title = quantity_title(family(check.quantity))
    if order := harmonic_order(check.quantity):
        title = f"Worst {title.lower()[:-1]}: order {order}"
    return f"{title} ({check.unit})" if check.unit else title


def _reasons_not_judged(checks: Sequence[Check]) -> list[str]:
    """The shortest note of each quantity that was not judged: longer ones add remarks on a single limit."""
    notes = defaultdict(list)
    for check in checks:
        if check.verdict not in ("pass", "fail"):
            notes[quantity_title(family(check.quantity))].append(check.note or "")
    return [f"{title}: {note}" for title, found in notes.items() if (note := min(found, key=len))]


def margins_section(data: PointWeek) -> Section:
    worst: dict[tuple[object, ...], Phases] = {}
    for checks in by_limit(data.assessment.checks):
        first = checks[0]
        # Of the harmonics, only the order nearest its limit: they have their own section.
        limit = () if harmonic_order(first.quantity) else (first.lower, first.upper)
        key = (family(first.quantity), first.statistic, *limit)
        worst[key] = min(worst.get(key, checks), checks, key=lambda each: worst_of(each).gravity)
    shown = [[check.as_summary() for check in checks] for checks in worst.values()]
    rows = [(_label(worst_of(checks)), checks) for checks in shown]
    note = _NOTE
    if any(check.phase is None and check.value is not None for check in data.assessment.checks):
        note += " A quantity of the whole system, such as unbalance, stands in the first phase's column."
    remarks = _reasons_not_judged(data.assessment.checks)
    table = limits_table("margins", "", data, rows, note)
    return Section("Margins to the limits", [table, Bullets(remarks)] if remarks else [table])


def checks_table(data: PointWeek) -> Table:
    """Every check under the names that `pqnet assess --json` uses."""
    fields = list(Check.model_fields)
    rows = [[data.point.id, *check.model_dump(mode="json").values()] for check in data.assessment.checks]
    return Table("checks", "Every check", [Column(name) for name in ["point", *fields]], rows)
