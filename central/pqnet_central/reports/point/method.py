"""How much data the verdict rests on, and how it was reached."""

from collections import defaultdict

from pqnet_central.analysis.compliance.names import family, list_quantities, quantity_title
from pqnet_central.analysis.compliance.results import Check
from pqnet_central.reports.document import Block, Bullets, Cell, Column, Paragraph, Section, Table, Value
from pqnet_central.reports.point.inputs import PointWeek
from pqnet_central.reports.text import counted, duration, listed, sentence
from pqnet_central.reports.wording import STATUS_WORDS

_MOST_SPANS_SHOWN = 20
_STATUS_NOTE = (
    "“Confirmed” means checked against the standard or contract itself. Otherwise the table says how many "
    "publications were found that quote the figure."
)


def _usable_table(data: PointWeek) -> Table:
    minimum = data.assessment.basis.minimum_usable_percent
    least: dict[str, Check] = {}
    for check in data.assessment.checks:
        if check.verdict != "not_measured" and check.period == "week":
            name = family(check.quantity)
            least[name] = min(least.get(name, check), check, key=lambda each: each.used)
    rows: list[list[Cell | Value]] = []
    for name, check in least.items():
        usable = check.usable_percent
        enough = check.verdict != "insufficient_data" and check.accounted_percent >= minimum
        share = Cell(usable, "good" if enough else "caution", bar=usable / 100)
        rows.append(
            [quantity_title(name), check.used, check.flagged, check.missing + check.questioned, share]
        )
    columns = [Column(title, 0) for title in ("Values used", "Flagged, left out", "Missing")]
    note = "For the phase and harmonic order with the fewest values. Implausible values count as missing."
    return Table("coverage", "", [Column("Quantity"), *columns, Column("Usable (%)", 1)], rows, note)


def _spans_table(data: PointWeek) -> Table:
    spans = [(*span, "No record") for span in data.timeline.missing]
    spans += [(*span, "Flagged") for span in data.timeline.flagged]
    spans += [(each.start.timestamp(), each.end.timestamp(), "Excluded") for each in data.assessment.excluded]
    rows: list[list[Value]] = [
        [kind, data.local(start), data.local(end), duration(end - start)]
        for start, end, kind in sorted(spans)
    ]
    columns = [Column("Span"), Column("From"), Column("To"), Column("Length", 0)]
    note = (
        "A span with no record says nothing about the supply: only a measured voltage shows an interruption."
    )
    note = note if data.timeline.missing else ""
    return Table("spans", "Flagged and missing spans", columns, rows, note, _MOST_SPANS_SHOWN)


def coverage_section(data: PointWeek) -> Section:
    basis = data.assessment.basis
    words = (
        f"{basis.records:,} of the week's {basis.intervals:,} ten-minute intervals have a record, "
        f"with {basis.flagged_records or 'none'} flagged."
    )
    if basis.flagged_records and basis.method > 1:
        by_meter = basis.flagged_records - basis.derived_flags - basis.unknown_flags
        sources = {
            "by the meter": by_meter,
            "by pqnet from the voltages": basis.derived_flags,
            "of unknown source": basis.unknown_flags,
        }
        words += f" The flags: {listed([f'{count:,} {who}' for who, count in sources.items() if count > 0])}."
    if basis.excluded_records:
        words += f" A person excluded {counted(basis.excluded_records, 'interval')}."
    if marks := [f"{mark.replace('_', ' ')} ({count:,})" for mark, count in data.records.marks.most_common()]:
        words += f" Records carry these marks: {listed(marks, most=len(marks))}."
    blocks: list[Block] = [Paragraph(words)]
    blocks += [table for table in (_usable_table(data), _spans_table(data)) if table.rows]
    return Section("Data coverage", blocks)


def doubts_table(data: PointWeek) -> Table:
    """Every doubt under the names that `pqnet assess --json` uses."""
    fields = ("kind", "text", "quantities", "start", "end", "file", "blocks_pass")
    rows: list[list[Value]] = [
        [
            each.kind.value,
            each.text,
            " ".join(each.quantities),
            each.start,
            each.end,
            each.file,
            str(each.blocks_pass).lower(),
        ]
        for each in data.assessment.doubts
    ]
    return Table("doubts", "Doubts about the data", [Column(name) for name in fields], rows)


def _references_table(data: PointWeek) -> Table:
    quantities = defaultdict(list)
    for check in data.assessment.checks:
        if check.verdict != "not_measured":
            quantities[check.source, check.status, check.note].append(check.quantity)
    rows: list[list[Cell | Value]] = [
        [
            sentence(list_quantities(names)).removesuffix("."),
            f"{source}. {note}" if note else source,
            Cell(STATUS_WORDS[status].capitalize(), "caution" if status == "unconfirmed" else None),
        ]
        for (source, status, note), names in quantities.items()
    ]
    columns = [Column("Limits on"), Column("Reference"), Column("Confirmation")]
    return Table("limit-sources", "Where the limits come from", columns, rows, _STATUS_NOTE)


def method_section(data: PointWeek) -> Section:
    basis = data.assessment.basis
    flagged = "are left out, and so is any Plt that contains one" if basis.exclude_flagged else "are included"
    steps = [
        "Each phase is judged by the nearest-rank percentile of its own values, with no interpolation. "
        "A value equal to its limit passes.",
        "Plt is the cubic mean of twelve Pst values, from each even UTC hour. A meter's own Plt is used only "
        "where there is no Pst.",
        f"Values flagged for a dip, swell or interruption {flagged}."
        + " A voltage that stays low or high for over a minute is judged, flagged or not."
        * (basis.method > 1),
        f"A quantity needs {basis.minimum_usable_percent:g} % of its values for a verdict, unless its limit "
        "is broken whatever the others were. One that was never measured does not block a pass."
        + " Flagged and excluded values are not missing, but they must not outnumber those judged."
        * (basis.method > 1),
        "No allowance is made for the uncertainty of the meter or of its voltage transformers.",
        f"This result comes from the rules “{data.assessment.rules}” (SHA-256 {basis.rules_digest[:16]}…) "
        f"and from {counted(basis.records, 'record')} (BLAKE2 {basis.data_digest[:16]}…).",
    ]
    references = _references_table(data)
    return Section("Method", [Bullets(steps), references] if references.rows else [Bullets(steps)])
