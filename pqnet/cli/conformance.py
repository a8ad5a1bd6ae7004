"""`pqnet conformance`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.table import Column, Table

from pqnet.cli.common import JsonFlag, err, out, print_json, progress

if TYPE_CHECKING:
    from pqnet.conformance.runner import Row

app = typer.Typer()


@app.command()
def conformance(
    quick: Annotated[bool, typer.Option("--quick", help="Run a subset that covers every table.")] = False,
    only: Annotated[str, typer.Option(help="Run the cases whose group or name contains this text.")] = "",
    output: Annotated[
        Path | None, typer.Option("--output", "--html", help="Also write the table: .html, .pdf or .xlsx.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the standards' and the papers' test signals through the meter, and print the table."""
    from pqnet.conformance.runner import SCOPE, headline, run_cases, select_cases, tally

    cases = select_cases(quick=quick, only=only)
    with progress() as bar:
        rows = [
            row for found in bar.track(run_cases(cases), len(cases), description="Measuring") for row in found
        ]
    if as_json:
        print_json({"scope": SCOPE, "summary": tally(rows), "rows": [row.to_dict() for row in rows]})
    else:
        _print_rows(rows)
        out.print(f"{headline(rows)}\n{SCOPE}")
    if output:
        from pqnet.conformance.document import conformance_document
        from pqnet_central.reports.files import write_document

        for path in write_document(conformance_document(rows), output, "conformance"):
            err.print(f"Wrote {path}", soft_wrap=True)


def _print_rows(rows: "list[Row]") -> None:
    for group in dict.fromkeys(row.case.group for row in rows):
        numbers = (Column(title, justify="right") for title in ("expected", "measured", "error", "tolerance"))
        table = Table("case", "quantity", *numbers, "result", title=group, title_justify="left", box=None)
        for row in (row for row in rows if row.case.group == group):
            reading = row.reading
            values = (reading.expected, reading.measured, reading.error, reading.tolerance)
            table.add_row(
                row.case.name,
                reading.title,
                *("none" if value is None else f"{value:z.4f}" for value in values),
                row.verdict.replace("_", " "),
                style={"fail": "red", "stated_limit": "yellow"}.get(row.verdict),
            )
        out.print(table, "")
    for limit in dict.fromkeys(row.case.stated_limit for row in rows if row.verdict == "stated_limit"):
        out.print(f"Stated limit: {limit}")
