"""`pqnet fleet`."""

from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.listing import print_listing

app = typer.Typer()


@app.command()
def fleet(
    everything: Annotated[bool, typer.Option("--all", help="Also list points that have no agent.")] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Show how each agent is doing, those that need attention first."""
    from pqnet.embedded import open_services
    from pqnet_central.services.fleet import fleet_health

    with open_services(data_dir) as services, services.engine.connect() as connection:
        points = fleet_health(connection, without_agent=everything, by_urgency=True)
    if as_json:
        print_json({"points": points})
    elif points:
        print_listing(
            (
                "Point",
                "State",
                "Last heard (UTC)",
                "Last record",
                "Backlog",
                "Clock (s)",
                "By signatures",
                "Version",
                "Notes",
            ),
            (
                (
                    h.point,
                    h.state,
                    h.last_heard,
                    h.last_record,
                    h.backlog,
                    h.clock_offset,
                    h.signature_clock,
                    h.version,
                    h.remarks,
                )
                for h in points
            ),
        )
    else:
        out.print("No point has an agent yet; `pqnet token create --point ID` admits one.")
