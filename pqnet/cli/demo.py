"""`pqnet demo`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import JsonFlag, err, out, print_json

if TYPE_CHECKING:
    from pqnet.demo.run import DemoResult

app = typer.Typer()


@app.command()
def demo(
    data_dir: Annotated[
        Path, typer.Option(envvar="PQNET_DATA_DIR", help="Folder for its store, recordings and reports.")
    ] = Path("pqnet-demo"),
    prepare: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Only store the history, and put the agents' recordings and tokens here."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the whole system on a simulated network: agents, API, PostgreSQL, a worker and reports."""
    from pqnet.demo import run
    from pqnet.embedded import open_services

    with open_services(data_dir, broker=prepare is None) as services:
        if prepare is not None:
            for recording in run.prepare(services, prepare):
                err.print(f"Wrote {recording.path} and {recording.token_file}", soft_wrap=True)
            return
        outcome = run.run(services, err.print)
    if as_json:
        print_json(
            {
                "week": outcome.week.label,
                "points": outcome.assessments,
                "sources": outcome.location.sources,
                "reports": outcome.reports,
                "recordings": outcome.recordings,
            }
        )
    else:
        _print(outcome, data_dir)


def _print(outcome: "DemoResult", data_dir: Path) -> None:
    from pqnet.cli.verdicts import print_assessments
    from pqnet.demo.week import FURNACE_POINTS, TOWN
    from pqnet.explain import explain_flicker
    from pqnet_central.reports.shares import share_text

    out.print("\nWhat the agents measured", style="bold")
    for point, record in outcome.measured.items():
        out.print(f"  {point}: {explain_flicker(record)[0]}")
    out.print(f"\nVerdicts for {outcome.week.label}", style="bold")
    print_assessments(outcome.assessments)
    out.print("\nReports", style="bold")
    for path in outcome.reports:
        out.print(f"  {path}", soft_wrap=True)
    out.print(f"  To browse it all: pqnet serve --data-dir {shlex.quote(str(data_dir))}", soft_wrap=True)
    out.print("\nFlicker sources", style="bold")
    for source in outcome.location.sources:
        out.print(f"  {source.summary}")
    out.print("\nThe two furnaces melt at the same times. Their signatures tell them apart:", style="bold")
    for source in outcome.location.sources:
        if source.feeder_point in FURNACE_POINTS and (limits := source.share_ranges.get(TOWN)):
            share = share_text(source.shares.get(TOWN), limits, source.share_basis[TOWN])
            out.print(f"  {source.feeder_point} causes {share} % of the flicker at {TOWN}.")
