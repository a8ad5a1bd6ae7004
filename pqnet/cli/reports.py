"""`pqnet reports`: those that were issued, and their mail."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, PeriodOption, WeekOption
from pqnet.cli.point import Reason, print_lines

app = typer.Typer(help="List issued reports, and release those that are held.", no_args_is_help=True)

OfPoint = Annotated[str | None, typer.Option("--point", metavar="ID", help="Only this point's.")]
OfNetwork = Annotated[bool, typer.Option("--network", help="Only the network's.")]


@app.command("list")
def list_(
    point: OfPoint = None,
    network: OfNetwork = False,
    week: WeekOption = None,
    period: PeriodOption = None,
    held: Annotated[bool, typer.Option("--held", help="Only those whose mail is held.")] = False,
    limit: Annotated[int, typer.Option(min=1, help="At most this many.")] = 100,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """List issued reports and their mail, the latest first."""
    from pqnet.embedded import open_services
    from pqnet_central.services.report_release import list_reports

    with open_services(data_dir) as services:
        result = list_reports(
            services.engine, point=point, network=network, week=week, period=period, held=held, limit=limit
        )
    print_lines(result, as_json, result.notes)


@app.command()
def release(
    point: OfPoint = None,
    network: OfNetwork = False,
    week: WeekOption = None,
    period: PeriodOption = None,
    revision: Annotated[int | None, typer.Option(help="Only if this is still the latest revision.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every held report.")] = False,
    reason: Reason = None,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Let the mail of held reports go."""
    from pqnet.embedded import open_services
    from pqnet_central.services.report_release import release_reports

    with open_services(data_dir) as services:
        result = release_reports(
            services.engine,
            point=point,
            network=network,
            week=week,
            period=period,
            revision=revision,
            everything=everything,
            reason=reason,
        )
    print_lines(result, as_json, result.notes)
