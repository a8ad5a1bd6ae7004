"""Every point's verdict in one table."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pqnet_central.analysis.compliance.names import list_quantities, mid_sentence, quantity_title
from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.reports.document import Callout, Cell, Column, Figure, Table, Tile, Value
from pqnet_central.reports.figures.bars import ranking_plot
from pqnet_central.reports.text import counted, duration, listed
from pqnet_central.reports.wording import VERDICTS, PointLink, decimals_for, limit_used_cell, verdict_cell
from pqnet_schema.events import Event
from pqnet_schema.network import Point

ORDER = ("fail", "insufficient_data", "no_data", "waiting", "pass")
_MOST_BARS = 20

Headline = Mapping[str, Mapping[str, Any]]
"""The fields of each quantity's worst check, as the store keeps them."""


@dataclass(frozen=True)
class PointResult:
    """`verdict` is an assessment's, or `no_data`, or `waiting`."""

    point: Point
    verdict: str
    reason: str = ""
    coverage: float | None = None
    headline: Headline = field(default_factory=dict)
    provisional: bool = False
    simulated: bool = False
    doubts: Sequence[str] = ()
    not_covered: Sequence[str] = ()
    interruptions: Sequence[Event] = ()

    @property
    def nearest(self) -> Mapping[str, Any]:
        """Of the checks that gave the point its verdict, the one with least margin."""
        checks = [check for check in self.headline.values() if check["margin_percent"] is not None]
        return min(checks, key=lambda c: (c["verdict"] != self.verdict, c["margin_percent"]), default={})

    @property
    def judged_plt(self) -> tuple[float, float | None] | None:
        plt = self.headline.get("plt")
        return (plt["value"], plt["limit"]) if plt and plt["verdict"] in ("pass", "fail") else None


def point_result(point: Point, assessment: Assessment, events: Sequence[Event] = ()) -> PointResult:
    basis = assessment.basis
    return PointResult(
        point,
        assessment.verdict if basis.records + basis.other_records else "no_data",
        assessment.reason,
        assessment.coverage,
        {name: vars(check) for name, check in assessment.worst_by_family.items()},
        assessment.provisional,
        assessment.simulated,
        list(dict.fromkeys(doubt.sentence for doubt in assessment.doubts)),
        assessment.not_covered,
        [event for event in events if event.kind == "interruption"],
    )


def worst_first(results: Sequence[PointResult]) -> list[PointResult]:
    return sorted(
        results, key=lambda r: (ORDER.index(r.verdict), r.nearest.get("margin_percent", 0), r.point.id)
    )


def _caveats(results: Sequence[PointResult]) -> Iterator[str]:
    """What the count of passes must not hide."""
    if partial_passes := [result for result in results if result.verdict == "pass" and result.not_covered]:
        lacking = list_quantities(name for result in partial_passes for name in result.not_covered)
        yield f"At {counted(len(partial_passes), 'point')}, the pass does not cover some of: {lacking}."
    if doubted := [result.point.id for result in results if result.doubts]:
        yield f"There are doubts about the data of {listed(doubted)}: see each point's own report."
    outages = {r.point.id: sum(each.duration for each in r.interruptions) for r in results if r.interruptions}
    if outages:
        longest = sorted(outages, key=lambda point: -outages[point])
        yield f"The supply was interrupted at {listed([f'{p} ({duration(outages[p])})' for p in longest])}."


def verdict_callout(results: Sequence[PointResult]) -> Callout:
    failing = [result for result in worst_first(results) if result.verdict == "fail"]
    passing = sum(result.verdict == "pass" for result in results)
    open_count = len(results) - len(failing) - passing
    lines = (
        [f"{counted(open_count, 'point')} had too little data, or none, for a verdict."] if open_count else []
    )
    lines += _caveats(results)
    if failing:
        causes = Counter(
            name for r in failing for name, check in r.headline.items() if check["verdict"] == "fail"
        )
        broken = [
            f"{mid_sentence(quantity_title(name))} at {counted(n, 'point')}"
            for name, n in causes.most_common()
        ]
        names = listed([result.point.id for result in failing])
        verb = "fails" if len(failing) == 1 else "fail"
        lines.insert(0, f"Failing, worst first: {names}. Beyond the limit: {listed(broken)}.")
        return Callout("bad", f"{len(failing):,} of {counted(len(results), 'point')} {verb}", lines)
    if not passing:
        return Callout("caution", "No point could be judged", lines)
    verb = "passes" if passing == 1 else "pass"
    return Callout(
        "caution" if open_count else "good", f"{passing:,} of {counted(len(results), 'point')} {verb}", lines
    )


def verdict_tiles(results: Sequence[PointResult], link: PointLink) -> list[Tile]:
    """`link` is given each verdict."""
    counts = Counter(result.verdict for result in results)
    return [
        Tile(f"{counts[verdict]:,}", words.lower(), tone if counts[verdict] else "neutral", link(verdict))
        for verdict in ORDER
        if counts[verdict] or verdict in ("pass", "fail")
        for words, tone in [VERDICTS[verdict]]
    ]


def _row(result: PointResult, link: PointLink) -> list[Cell | Value]:
    point, nearest, plt = result.point, result.nearest, result.headline.get("plt", {})
    verdict = verdict_cell(result.verdict)
    plt_decimals = max(2, decimals_for(plt.get("value"), "%", plt.get("limit")))
    return [
        Cell(point.id, link=link(point.id)),
        Cell(f"{verdict.value} so far", verdict.tone) if result.provisional and result.coverage else verdict,
        Cell(point.line_kv, decimals=0 if point.line_kv.is_integer() else 1),
        point.rules,
        quantity_title(nearest["quantity"]) if nearest else None,
        limit_used_cell(nearest.get("margin_percent"), nearest.get("verdict", "")),
        Cell(plt.get("value"), "bad" if plt.get("verdict") == "fail" else None, decimals=plt_decimals),
        None if result.coverage is None else 100 * result.coverage,
        *(
            point.name,
            point.bus,
            point.customer,
            point.load_type,
            "yes" if result.simulated else "no",
            result.reason,
            list_quantities(result.not_covered),
            " ".join(result.doubts),
        ),
        len(result.doubts) or None,
    ]


def verdicts_table(results: Sequence[PointResult], link: PointLink, most_shown: int | None = None) -> Table:
    columns = [
        Column("Point"),
        Column("Verdict"),
        Column("kV", 1),
        Column("Rules"),
        Column("Nearest its limit"),
    ]
    columns += [Column("Limit used (%)", 0), Column("Plt", 2), Column("Coverage (%)", 1)]
    hidden = ("Name", "Bus", "Customer", "Load type", "Simulated", "Reason", "Not covered", "Doubts in words")
    columns += [Column(title, export_only=True) for title in hidden]
    columns.append(Column("Doubts", 0))
    note = "Worst first. Plt is the worst phase's weekly percentile, as the point's rules define it."
    return Table("verdicts", "", columns, [_row(result, link) for result in results], note, most_shown)


def flicker_ranking(results: Sequence[PointResult]) -> list[Figure]:
    bars = [
        (result.point.id, 100 * plt[0] / plt[1], f"{plt[0]:.2f} of {plt[1]:g}")
        for result in results
        if (plt := result.judged_plt) and plt[1]
    ]
    worst = sorted(bars, key=lambda bar: -bar[1])[:_MOST_BARS]
    title = "Plt against each point's limit" + (f": the worst {len(worst)}" if len(bars) > len(worst) else "")
    return (
        [Figure(title, partial(ranking_plot, worst, "Plt (% of the limit)", ("Limit", 100)))]
        if bars[1:]
        else []
    )
