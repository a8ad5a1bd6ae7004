"""`pqnet agent`: measures recordings or live sources and ships the results."""

import signal
import threading
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import TypeAdapter, ValidationError
from typer.core import TyperGroup

from pqnet.cli import agent_shipping as shipping
from pqnet.cli import agent_spool
from pqnet.cli.common import JsonFlag, err, print_json
from pqnet.cli.meter_options import with_meter_options
from pqnet.cli.recording_options import with_recording_options
from pqnet.cli.recording_text import counted
from pqnet.measuring.options import MeterOptions
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError
from pqnet_schema.network import Name
from pqnet_schema.text import printable


class _RunsByDefault(TyperGroup):
    """`pqnet agent FILE` means `pqnet agent run FILE`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        named = bool(args) and args[0] in self.commands
        return super().parse_args(ctx, args if named else ["run", *(args or ["--help"])])


app = typer.Typer(cls=_RunsByDefault, help="Measure and ship records to the centre.")
_OTHERS = ", ".join(command.__name__ for command in agent_spool.COMMANDS)


@app.command(epilog=f"To look after a spool: `pqnet agent COMMAND`, where COMMAND is one of {_OTHERS}.")
@with_meter_options
@with_recording_options
def run(
    options: RecordingOptions,
    meter_options: MeterOptions,
    files: Annotated[
        list[Path] | None, typer.Argument(help="Recordings; consecutive files are joined.")
    ] = None,
    point: Annotated[str | None, typer.Option(metavar="ID", help="The point that they were made at.")] = None,
    spool: Annotated[
        Path | None,
        typer.Option(metavar="DIR", envvar="PQNET_SPOOL", help="Where records wait to be acknowledged."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Run as a service, on the live sources of this file.")
    ] = None,
    offline: Annotated[bool, typer.Option("--offline", help="Only fill the spool; send nothing.")] = False,
    simulated: Annotated[bool, typer.Option("--simulated", help="Declare the signal a simulation.")] = False,
    as_json: JsonFlag = False,
    central: shipping.Central = None,
    token_file: shipping.TokenFile = None,
    ca_file: shipping.CaFile = None,
    allow_http: shipping.AllowHttp = False,
    give_up_after: shipping.GiveUpAfter = shipping.GIVE_UP_SECONDS,
) -> None:
    """Measure recordings, ship the records and events, and exit when all are acknowledged.

    The token is in PQNET_TOKEN. The word `run` may be left out.
    """
    if config is not None:
        if files or point or as_json or meter_options or options.model_fields_set:
            raise InputError(
                "with --config, the sources, the points and their settings all belong in that file"
            )
        overrides = {"central": central, "spool": spool, "token_file": token_file, "ca_file": ca_file}
        _serve(config, overrides | {"allow_http": allow_http, "simulated": simulated}, offline, give_up_after)
        return
    if not (files and point and spool):
        lacking = "a recording, or --config FILE" if not files else "--spool DIR" if point else "--point ID"
        raise InputError(f"give {lacking}: pqnet agent FILE... --central URL --point ID --spool DIR")

    from pqnet.cli.measure_progress import measuring
    from pqnet_edge.agent.recordings import check_clocks, measure_into
    from pqnet_edge.sources.stream import open_streams

    point = _point_name(point)
    streams = open_streams(files, options)
    check_clocks(streams)
    connecting = nullcontext() if offline else shipping.open_link(central, token_file, ca_file, allow_http)
    with connecting as link, Spool(spool, replace=True) as opened:
        for sentence in dict.fromkeys(each for stream in streams for each in stream.setup.assumptions):
            err.print(printable(sentence), soft_wrap=True)
        with measuring(sum(stream.seconds for stream in streams)) as advance:
            counts = measure_into(
                opened,
                point,
                streams,
                origin="simulation" if simulated else "agent",
                meter_options=meter_options,
                advance=advance,
            )
        shipped = shipping.ship(opened, link, [point], give_up_after) if link else None
        agent_spool.tell_losses(opened, [point])
    _report(point, counts["record"], counts["event"], shipped, as_json)


def _point_name(given: str) -> str:
    try:
        return TypeAdapter(Name).validate_python(given)
    except ValidationError as error:
        raise InputError(f"--point {given!r:.80}: {error.errors()[0]['msg']}") from None


def _report(point: str, records: int, events: int, shipped: dict[str, Any] | None, as_json: bool) -> None:
    if not records:
        err.print("There is no record: the recording covers no whole interval between two 10-minute ticks.")
    if as_json:
        print_json({"point": point, "measured": {"records": records, "events": events}, "sent": shipped})
        return
    print(f"Measured {counted(records, 'record')} and {counted(events, 'event')} at {point}.")
    print(shipping.shipped_text(shipped) if shipped else "They wait for `pqnet agent send` or `export`.")


def _serve(path: Path, overrides: dict[str, Any], offline: bool, give_up_after: float) -> None:
    from pqnet.logs import configure_logging
    from pqnet_edge.agent.config import read_config

    config = read_config(path).model_copy(update={name: value for name, value in overrides.items() if value})
    connecting = (
        nullcontext()
        if offline or config.central is None
        else shipping.open_link(config.central, config.token_file, config.ca_file, config.allow_http)
    )
    configure_logging()
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, since the interrupted code may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())

    from pqnet_edge.agent.service import run_service

    with connecting as link:
        run_service(config, link, stop, give_up_after)


for _command in agent_spool.COMMANDS:
    app.command()(_command)
