"""`pqnet campaign`: the stays of mobile monitors."""

from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json

app = typer.Typer(help="Load and list the stays of mobile monitors.", no_args_is_help=True)


@app.command()
def load(file: Annotated[Path, typer.Argument(help="A campaign file.")], data_dir: DataDir = None) -> None:
    """Store a campaign. Loading it again replaces its stays."""
    from pqnet.embedded import open_services
    from pqnet_central.services.campaigns import load_campaign_file

    with open_services(data_dir) as services:
        campaign = load_campaign_file(services.engine, file)
    out.print(f"Loaded campaign {campaign.id}; stays: {len(campaign.stays)}.")


@app.command("list")
def list_campaigns(as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """List every campaign's stays."""
    from pqnet.cli.verdicts import plain_table
    from pqnet.embedded import open_services
    from pqnet_central.services import campaigns

    with open_services(data_dir) as services:
        found = campaigns.list_campaigns(services.engine)
    if as_json:
        print_json(found.to_dict())
        return
    table = plain_table("Campaign", "Device", "Point", "From (UTC)", "To (UTC)")
    for campaign in found.campaigns:
        for stay in campaign.stays:
            end = f"{stay.end:%Y-%m-%d %H:%M}" if stay.end else "still there"
            table.add_row(campaign.id, stay.device, stay.point, f"{stay.start:%Y-%m-%d %H:%M}", end)
    out.print(table if found.campaigns else "There are no campaigns.")
