"""`pqnet fleet`."""

from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.listing import print_listing
from pqnet.cli.recording_text import counted

if TYPE_CHECKING:
    from pqnet_central.store.fleet import PointHealth

app = typer.Typer()


@app.command()
def fleet(
    everything: Annotated[bool, typer.Option("--all", help="Also list points that have no agent.")] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Show how each agent is doing, those that need attention first."""
    from pqnet.services import open_services
    from pqnet_central.store.fleet import NEEDS_ATTENTION, load_fleet

    with open_services(data_dir) as services, services.engine.connect() as connection:
        points = [health for health in load_fleet(connection) if everything or health.state != "no_agent"]
    urgency = {state: rank for rank, state in enumerate(NEEDS_ATTENTION)}
    points.sort(key=lambda health: urgency.get(health.state, len(urgency)))
    if as_json:
        print_json({"points": points})
    elif points:
        print_listing(
            ("Point", "State", "Last heard (UTC)", "Last record", "Backlog", "Clock (s)", "Version", "Notes"),
            (
                (
                    h.point,
                    h.state,
                    h.last_heard,
                    h.last_record,
                    h.backlog,
                    h.clock_offset,
                    h.version,
                    _notes(h),
                )
                for h in points
            ),
        )
    else:
        out.print("No point has an agent yet; `pqnet token create --point ID` admits one.")


def _notes(health: "PointHealth") -> list[str]:
    notes = [
        health.problem,
        counted(health.set_aside, "item") + " set aside" if health.set_aside else None,
        "backlog growing" if health.backlog_growing else None,
        *(health.signal or ()),
    ]
    return [note for note in notes if note]
