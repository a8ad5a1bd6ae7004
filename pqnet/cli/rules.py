"""`pqnet rules`: the rule sets that points are judged by."""

import re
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
    from pqnet_central.rules.catalogue import BUILT_IN, load_rules, rule_names

    with open_services(data_dir) as services, services.engine.connect() as connection:
        found = [load_rules(connection, name) for name in rule_names(connection)]
    if as_json:
        rows = [
            {"name": r.name, "title": r.title, "built_in": r.name in BUILT_IN, "digest": r.digest}
            for r in found
        ]
        print_json({"rules": rows})
        return
    table = plain_table("Name", "Title", "From", "Digest")
    for rules in found:
        table.add_row(
            rules.name, rules.title, "built in" if rules.name in BUILT_IN else "loaded", rules.digest[:12]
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
    from pqnet_central.rules.catalogue import BUILT_IN, built_in_text, kept_text, rules_text

    if name.lower() in BUILT_IN:
        text = built_in_text(name.lower())
    else:
        with open_services(data_dir) as services, services.engine.connect() as connection:
            earlier = kept_text(connection, name) if re.fullmatch("[0-9a-f]{8,64}", name) else None
            text = earlier or rules_text(connection, name)
    sys.stdout.buffer.write(text.encode())


@app.command()
def check(file: RulesFile) -> None:
    """List every error in a rules file, without loading it."""
    from pqnet_central.rules.model import RuleSet
    from pqnet_schema.toml_file import read_toml

    rules = read_toml(file, RuleSet)
    out.print(f"{rules.name} is sound; limits: {len(rules.limit)}, digest {rules.digest[:12]}.")


@app.command()
def load(file: RulesFile, data_dir: DataDir = None) -> None:
    """Store a rules file for every worker. The weeks of the points that name it are judged again."""
    from pqnet.embedded import open_services
    from pqnet_central.rules.catalogue import read_own_rules, store_rules

    rules, text = read_own_rules(file)
    with open_services(data_dir) as services, services.engine.begin() as connection:
        changed = store_rules(connection, rules, text)
    if changed:
        out.print(f'Loaded {rules.name}. Every week of the points with rules = "{rules.name}" is now due.')
    else:
        out.print(f"The limits of {rules.name} are unchanged.")
