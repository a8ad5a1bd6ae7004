"""`pqnet doctor`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli import agent_shipping as shipping
from pqnet.cli.common import DataDir, JsonFlag, out, print_json
from pqnet.doctor.agent import check_agent
from pqnet_edge.spool.queue import DEFAULT_MAX_BYTES
from pqnet_schema.text import printable

app = typer.Typer()

_STYLES = {"ok": "green", "warning": "yellow", "problem": "bold red"}


@app.command()
def doctor(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Check the agent with this file.")
    ] = None,
    spool: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Check the agent with this spool.")
    ] = None,
    central: shipping.Central = None,
    token_file: shipping.TokenFile = None,
    ca_file: shipping.CaFile = None,
    allow_http: shipping.AllowHttp = False,
    data_dir: DataDir = None,
    as_json: JsonFlag = False,
) -> None:
    """Check the centre, or an agent, and name the remedy for each finding. Exits with 1 on a problem."""
    points, max_bytes = [], DEFAULT_MAX_BYTES
    if config is not None:
        from pqnet_edge.agent.config import read_config

        agent = read_config(config)
        points, max_bytes = [point.id for point in agent.points], agent.spool_megabytes * 10**6
        spool, central, allow_http = (
            spool or agent.spool,
            central or agent.central,
            allow_http or agent.allow_http,
        )
        token_file, ca_file = token_file or agent.token_file, ca_file or agent.ca_file
    if spool is not None:
        link = partial(shipping.open_link, central, token_file, ca_file, allow_http) if central else None
        findings = check_agent(spool, points, max_bytes, link)
    else:
        from pqnet.doctor.centre import check_centre

        findings = check_centre(data_dir)
    if as_json:
        print_json({"findings": findings})
    for each in () if as_json else findings:
        out.print(f"{each.status:<8}", style=_STYLES[each.status], end="")
        out.print(printable(f"{each.check:<9}{each.detail}"), soft_wrap=True)
        if each.remedy:
            out.print(printable(f"{'':<17}Remedy: {each.remedy}"), soft_wrap=True)
    if any(each.status == "problem" for each in findings):
        raise typer.Exit(1)
