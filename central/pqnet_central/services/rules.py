"""Listing, showing, checking and loading the rule sets that points are judged by."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from pqnet_central.rules.catalogue import BUILT_IN, read_own_rules
from pqnet_central.rules.model import RuleSet
from pqnet_central.store.rules import kept_text, load_rules, rule_names, rules_text, store_rules
from pqnet_schema.toml_file import read_toml


@dataclass(frozen=True)
class RuleSets:
    """The rule sets that a point may name, the built-in ones first."""

    rules: list[RuleSet]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet rules list`."""
        rows = [
            {"name": each.name, "title": each.title, "built_in": each.name in BUILT_IN, "digest": each.digest}
            for each in self.rules
        ]
        return {"rules": rows}


@dataclass(frozen=True)
class LoadedRules:
    """A rule set that was stored, and whether its limits differ from those stored before."""

    rules: RuleSet
    changed: bool


def list_rule_sets(engine: Engine) -> RuleSets:
    """List the rule sets that a point may name."""
    with engine.connect() as connection:
        return RuleSets([load_rules(connection, name) for name in rule_names(connection)])


def show_rules(engine: Engine, name: str) -> str:
    """Return a rule set as the text of a rules file.

    Parameters
    ----------
    engine
        The database.
    name
        A rule set's name, or at least eight digits of the digest of the rules that a result was made by.
    """
    with engine.connect() as connection:
        earlier = kept_text(connection, name) if re.fullmatch("[0-9a-f]{8,64}", name) else None
        return earlier or rules_text(connection, name)


def check_rules_file(path: str | Path) -> RuleSet:
    """Read a rules file without storing it. The InputError lists every error in it."""
    return read_toml(Path(path), RuleSet)


def load_rules_file(engine: Engine, path: str | Path) -> LoadedRules:
    """Store a rules file. If its limits changed, the weeks of the points that name it are judged again.

    Parameters
    ----------
    engine
        The database.
    path
        A TOML file, whose `name` is not that of a built-in rule set.
    """
    rules, text = read_own_rules(Path(path))
    with engine.begin() as connection:
        return LoadedRules(rules, store_rules(connection, rules, text))


def find_rules(connection: Connection, name_or_file: str) -> RuleSet:
    """A known name wins over a file that happens to be called the same."""
    path = Path(name_or_file)
    looks_like_file = path.suffix.lower() == ".toml" or path.name != name_or_file or path.is_file()
    if looks_like_file and name_or_file.lower() not in rule_names(connection):
        return check_rules_file(path)
    return load_rules(connection, name_or_file)
