"""The conformance table as a document, for HTML, PDF and spreadsheets."""

from collections.abc import Sequence
from importlib.metadata import version
from itertools import groupby

from pqnet.conformance.runner import SCOPE, Row, headline, tally
from pqnet_central.reports.document import Bullets, Callout, Cell, Column, Document, Section, Table, Tone

_TONES: dict[str, Tone] = {"pass": "good", "fail": "bad", "stated_limit": "caution"}
_COLUMNS = [
    Column("Case"),
    Column("Quantity"),
    *(Column(title, decimals=4) for title in ("Expected", "Measured", "Error", "Tolerance")),
    Column("Result"),
    Column("Source", export_only=True),
    Column("Confirmed by"),
]


def conformance_document(rows: Sequence[Row]) -> Document:
    limits = {row.case.stated_limit: None for row in rows if row.verdict == "stated_limit"}
    opening = [Callout("bad" if tally(rows)["fail"] else "good", headline(rows), [SCOPE])]
    sections = [Section("", opening)]
    if limits:
        sections.append(Section("Stated limits", [Bullets([str(limit) for limit in limits])]))
    for number, (group, members) in enumerate(groupby(rows, lambda row: row.case.group), start=1):
        sections.append(Section(group, [_table(f"group{number}", list(members))]))
    return Document("Conformance of the meter", f"pqnet {version('pqnet')}", sections, kind="Test report")


def _table(name: str, rows: Sequence[Row]) -> Table:
    sources = "; ".join(dict.fromkeys(row.case.source for row in rows))
    cells = [
        [
            row.case.name,
            row.reading.title,
            *(row.reading.expected, row.reading.measured, row.reading.error, row.reading.tolerance),
            Cell(row.verdict.replace("_", " "), _TONES[row.verdict]),
            row.case.source,
            row.case.status,
        ]
        for row in rows
    ]
    return Table(name, "", _COLUMNS, cells, note=f"Source: {sources}.")
