"""`pqnet alerts`."""

from typing import Annotated, Any

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.cli.listing import print_listing

app = typer.Typer(help="List alerts, and try their receivers.", no_args_is_help=True)


def _outcome(delivery: dict[str, Any]) -> str:
    error = f" ({delivery['error']})" if delivery["error"] else ""
    return f"{delivery['recipient'] or delivery['channel']}: {delivery['state']}{error}"


@app.command("list")
def list_(
    limit: Annotated[int, typer.Option(help="The most alerts to list.")] = 50,
    waiting: Annotated[
        bool, typer.Option("--waiting", help="Only those that a receiver has not taken yet.")
    ] = False,
    as_json: JsonFlag = False,
    data_dir: DataDir = None,
) -> None:
    """Show the latest alerts, and who has got them."""
    from pqnet.embedded import open_services
    from pqnet_central.services.alerts.sending import list_alerts

    with open_services(data_dir) as services:
        found = list_alerts(services.engine, limit=limit, waiting=waiting)
    if as_json:
        print_json(found.to_dict())
    elif found.alerts:
        rows = (
            (each["raised_at"], each["kind"], each["title"], [_outcome(way) for way in each["deliveries"]])
            for each in found.alerts
        )
        print_listing(("Raised", "Kind", "Title", "Deliveries"), rows)
    else:
        out.print("No alert is waiting." if waiting else "No alert has been raised; the scheduler does that.")


@app.command()
def test(as_json: JsonFlag = False) -> None:
    """Send a test alert to PQNET_ALERT_TO and PQNET_ALERT_WEBHOOK. Exits with 1 unless all take it."""
    from pqnet_central.services.alerts.sending import send_test_alert

    tried = send_test_alert()
    deliveries = tried.alerts[0]["deliveries"]
    if as_json:
        print_json(tried.to_dict())
    else:
        rows = ((way["recipient"] or way["channel"], way["error"] or "sent") for way in deliveries)
        print_listing(("Receiver", "Result"), rows)
    raise typer.Exit(int(any(way["state"] != "sent" for way in deliveries)))
