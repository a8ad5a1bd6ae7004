"""`pqnet rules`: the rule sets that points are judged by."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pqnet.cli.common import DataDir, JsonFlag, out, print_json

app = typer.Typer(help="List, show and load rule sets.", no_args_is_help=True)

RulesFile = Annotated[Path, typer.Argument(metavar="FILE", help="A rules file.")]


@app.command("list")
def list_rules(as_json: JsonFlag = False, data_dir: DataDir = None) -> None:
    """List the rule sets that a point may name."""
    from pqnet.cli.verdicts import plain_table
    from pqnet.embedded import open_services
    from pqnet_central.services.rules import list_rule_sets

    with open_services(data_dir) as services:
        found = list_rule_sets(services.engine).to_dict()
    if as_json:
        print_json(found)
        return
    table = plain_table("Name", "Title", "From", "Digest")
    for row in found["rules"]:
        table.add_row(
            row["name"], row["title"], "built in" if row["built_in"] else "loaded", row["digest"][:12]
        )
    out.print(table)


@app.command()
def show(
    name: Annotated[
        str, typer.Argument(help="A name, or the digest of the rules that a result was made by.")
    ],
    data_dir: DataDir = None,
) -> None:
    """Print a rule set as a file to copy and change."""
    from pqnet.embedded import open_services
    from pqnet_central.rules.catalogue import RESERVED, built_in_text
    from pqnet_central.services.rules import show_rules

    if name.lower() in RESERVED:
        text = built_in_text(name.lower())
    else:
        with open_services(data_dir) as services:
            text = show_rules(services.engine, name)
    sys.stdout.buffer.write(text.encode())


@app.command()
def check(file: RulesFile) -> None:
    """List every error in a rules file, without loading it."""
    from pqnet_central.services.rules import check_rules_file

    rules = check_rules_file(file)
    out.print(f"{rules.name} is sound; limits: {len(rules.limit)}, digest {rules.digest[:12]}.")


@app.command()
def load(file: RulesFile, data_dir: DataDir = None) -> None:
    """Store a rules file for every worker. The weeks of the points that name it are judged again."""
    from pqnet.embedded import open_services
    from pqnet_central.services.rules import load_rules_file

    with open_services(data_dir) as services:
        loaded = load_rules_file(services.engine, file)
    rules = loaded.rules
    if loaded.changed:
        out.print(f'Loaded {rules.name}. Every week of the points with rules = "{rules.name}" is now due.')
    else:
        out.print(f"The limits of {rules.name} are unchanged.")
