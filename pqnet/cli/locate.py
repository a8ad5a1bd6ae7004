"""`pqnet locate`: where a week's flicker came from."""

from typing import TYPE_CHECKING, Annotated

import typer
from rich.padding import Padding
from rich.table import Table

from pqnet.cli.common import DataDir, FromOption, JsonFlag, WeekOption, chosen_week, err, out, print_json

if TYPE_CHECKING:
    from pqnet_central.analysis.location.results import Location, Source

app = typer.Typer()

_MOST_LINES = 10


@app.command()
def locate(
    week: WeekOption = None,
    first_day: FromOption = None,
    exponent: Annotated[
        float | None,
        typer.Option(
            metavar="1..4", help="Try this summation exponent for shares (default: fitted to the week)."
        ),
    ] = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Find a week's flicker sources and their shares; by default the latest finished week that has records.

    The result of an ISO week is stored for reports and Grafana. A tried exponent is only shown.
    """
    from pqnet.embedded import open_services
    from pqnet_central.services.location import locate_sources

    chosen = chosen_week(week, first_day)
    with open_services(data_dir) as services:
        result = locate_sources(services.engine, week=chosen, exponent=exponent)
    if as_json:
        print_json(result.to_dict())
    else:
        out.print(f"Week {result.week.label}", style="bold")
        print_location(result.location)


def print_location(location: "Location") -> None:
    out.print(location.summary + " The records are simulated." * location.simulated)
    for source in location.sources:
        _print_source(source)
    if location.sources:
        out.print(f"\nShares are of Pst to the power {location.exponent:g}, with their ranges in brackets.")
    if location.incidents:
        out.print(f"\nDips seen at several points: {len(location.incidents)}", style="bold")
    for incident in location.incidents[:_MOST_LINES]:
        out.print(
            f"  {incident.start:%a %d %b %H:%M:%S} UTC, {len(incident.points)} points. {incident.reason}"
        )
    for warning in location.warnings[:_MOST_LINES]:
        err.print(f"warning: {warning.text}")
    if max(len(location.warnings), len(location.incidents)) > _MOST_LINES:
        err.print(f"Only the first {_MOST_LINES} incidents and warnings are shown; --json lists all.")


def _print_source(source: "Source") -> None:
    from pqnet_central.reports.shares import share_text

    out.print(f"\n{source.number}. {source.summary}", style="bold")
    lines = [*source.reasons, f"It was active {source.active_percent:.0f} % of the time."]
    if len(source.candidates) > 1:
        listed = [f"{each.bus} {100 * each.score:.0f} %" for each in source.candidates[:_MOST_LINES]]
        lines.append(f"Candidates: {', '.join(listed)}{', ...' * (len(source.candidates) > _MOST_LINES)}")
    if source.next_monitor:
        lines.append(f"A monitor at {source.next_monitor} would help most to locate it.")
    out.print(Padding("\n".join(lines), (0, 0, 0, 3), expand=False))
    table = Table("Point", box=None)
    for title in ("Share, %", "Known", "Plt 95 %", "Plt 95 % without it", "Limit"):
        table.add_column(title, justify="right")
    for each in sorted(source.relief, key=lambda each: (not each.failing, -source.shares[each.point]))[
        :_MOST_LINES
    ]:
        figures = (f"{x:.2f}" if x is not None else "" for x in (each.plt95, each.plt95_without, each.limit))
        basis = source.share_basis.get(each.point, "inferred")
        share = share_text(source.shares[each.point], source.share_ranges.get(each.point), basis)
        table.add_row(each.point, share, basis, *figures, style="red" if each.failing else None)
    if source.relief:
        out.print(Padding(table, (0, 0, 0, 2), expand=False))
