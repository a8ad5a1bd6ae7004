"""What a report found, in a form that two revisions can be compared by, and the difference in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Self

from pqnet_central.analysis.compliance.names import VERDICT_WORDS, quantity_title
from pqnet_central.analysis.compliance.results import Assessment, Check
from pqnet_central.analysis.periods import PeriodResult
from pqnet_central.analysis.settings import span_text, value_text
from pqnet_central.reports.document import Callout, Document
from pqnet_central.reports.network.report import NetworkWeek
from pqnet_central.reports.text import counted
from pqnet_central.reports.wording import VERDICTS, decimals_for
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.periods import Span

_MOST_CHANGES = 12  # more would push the verdict's evidence off the first page
_ABSENT = "not reported"


@dataclass(frozen=True)
class Findings:
    """It is stored with the report. `values` are pairs of a label and a text; `remarks` are sentences."""

    values: Sequence[Sequence[str]]
    remarks: Sequence[str] = field(default_factory=list)
    fails: bool = False
    has_data: bool = True

    def renamed(self, ids: Mapping[str, str]) -> Self:
        """With the points' new ids, so that a rename does not read as a changed verdict."""
        labels = {_point_label(old): _point_label(new) for old, new in ids.items()}
        return replace(self, values=[(labels.get(label, label), text) for label, text in self.values])


def _point_label(point_id: str) -> str:
    return f"Point {point_id}"


def _check_text(check: Check) -> str:
    if check.value is None:
        return VERDICT_WORDS[check.verdict]
    decimals = decimals_for(check.value, check.unit, check.limit)
    value, limit = (f"{each or 0:.{decimals}f} {check.unit}".strip() for each in (check.value, check.limit))
    return f"{VERDICT_WORDS[check.verdict]} ({value}{f', limit {limit}' * (check.limit is not None)})"


def point_findings(result: Assessment) -> Findings:
    checks = {name: each for name, each in result.worst_by_family.items() if each.verdict != "not_measured"}
    settings = {name: value for name, value in result.basis.settings.items() if name != "kv"}
    values = {
        "Verdict": VERDICT_WORDS[result.verdict],
        "Rules": result.basis.rules_title,
        "Time zone": result.timezone,
        **{f"Setting {name}": value_text(value) for name, value in settings.items()},
        "Coverage": f"{100 * result.coverage:.1f} %",
        "Flagged records": str(result.basis.flagged_records),
        **{quantity_title(name): _check_text(check) for name, check in checks.items()},
        **{kind.capitalize(): str(count) for kind, count in result.events.counts.items()},
    }
    excluded = [
        f"Excluded {span_text(Span(each.start, each.end), result.timezone)}: {each.reason}"
        for each in result.excluded
    ]
    # A correction repeats the remarks that no longer hold, and a misplaced file may name another site.
    doubts = [each.text if each.kind == DoubtKind.WRONG_POINT else each.sentence for each in result.doubts]
    remarks = list(dict.fromkeys([*excluded, *doubts]))
    has_data = result.basis.records + result.basis.other_records + sum(result.events.counts.values()) > 0
    return Findings(list(values.items()), remarks, result.verdict == "fail", has_data)


def network_findings(data: NetworkWeek) -> Findings:
    verdicts = [(_point_label(each.point.id), VERDICTS[each.verdict][0].lower()) for each in data.results]
    sources = [source.summary for source in data.location.sources] if data.location else []
    return Findings(verdicts, sources, any(each.verdict == "fail" for each in data.results))


def period_findings(results: Sequence[PeriodResult]) -> Findings:
    """Of a network, each point's count of weeks; of one point, each week."""
    values = [
        (
            _point_label(each.point),
            f"{VERDICT_WORDS[each.verdict]} (weeks passed: {each.weeks_passed}, failed: {each.weeks_failed})",
        )
        for each in results
    ]
    if len(results) == 1:
        values += [(week.week, VERDICT_WORDS[week.verdict]) for week in results[0].weeks]
    return Findings(values, fails=any(each.verdict == "fail" for each in results))


def what_changed(before: Findings | None, after: Findings | None) -> list[str]:
    """A line for each difference. A report of version 0.1 may have no findings."""
    if before is None or after is None:
        return ["The results were worked out again, and differ from the earlier ones."]
    old, new = ({label: text for label, text in each.values} for each in (before, after))  # noqa: C416
    lines = [
        f"{label}: was {old.get(label, _ABSENT)}; is now {new.get(label, _ABSENT)}."
        for label in new | old
        if old.get(label) != new.get(label)
    ]
    lines += [f"New: {each}" for each in after.remarks if each not in before.remarks]
    lines += [f"No longer holds: {each}" for each in before.remarks if each not in after.remarks]
    return lines or ["No verdict changed. Names or other figures in the report did."]


def as_correction(document: Document, replaced: int, changes: Sequence[str]) -> Document:
    """The document with the changes below its verdict."""
    lines = list(changes[:_MOST_CHANGES])
    if left := len(changes) - len(lines):
        lines.append(f"And {counted(left, 'more change')}.")
    opening, *others = document.sections
    verdict = list(takewhile(lambda block: isinstance(block, Callout), opening.blocks))[:2]
    callout = Callout("caution", f"Correction: what changed since revision {replaced}", lines)
    blocks = [*verdict, callout, *opening.blocks[len(verdict) :]]
    return replace(document, sections=[replace(opening, blocks=blocks), *others])
