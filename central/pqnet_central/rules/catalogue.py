"""Finding a rule set: built in, loaded into the database, or in a file."""

from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

from sqlalchemy import Connection, bindparam, func, select
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.rules.model import RuleSet
from pqnet_schema.db.compliance import rule_set, rule_text
from pqnet_schema.errors import InputError
from pqnet_schema.text import read_text
from pqnet_schema.toml_file import MAX_SETTINGS_BYTES, parse_toml, read_toml

BUILT_IN = ("en50160", "iec61000-3-7", "ieee519", "turkey")

_KEPT = select(rule_text.c.digest).where(rule_text.c.digest == bindparam("digest"))


@cache
def built_in_text(name: str) -> str:
    return files("pqnet_central.rules").joinpath(f"{name}.toml").read_text(encoding="utf-8")


def built_in(name: str) -> RuleSet:
    return _parsed(built_in_text(name))


@lru_cache(maxsize=64)
def _parsed(text: str) -> RuleSet:
    return parse_toml(text, RuleSet, name="the stored rules")


def rule_names(connection: Connection) -> list[str]:
    return list(current_digests(connection))


def current_digests(connection: Connection) -> dict[str, str]:
    """The digest of each rule set that a point may name."""
    loaded = connection.execute(select(rule_set.c.name, rule_set.c.digest).order_by(rule_set.c.name))
    return {name: built_in(name).digest for name in BUILT_IN} | {row.name: row.digest for row in loaded}


def rules_text(connection: Connection, name: str) -> str:
    name = name.strip().lower()
    if name in BUILT_IN:
        return built_in_text(name)
    text: str | None = connection.scalar(
        select(rule_text.c.text).join(rule_set).where(rule_set.c.name == name)
    )
    if text is None:
        raise InputError(f"there is no rule set {name!r}; known: {', '.join(rule_names(connection))}")
    return text


def kept_text(connection: Connection, digest: str) -> str | None:
    """The rules, however old, whose digest begins like this."""
    query = select(rule_text.c.text).where(rule_text.c.digest.startswith(digest, autoescape=True))
    text: str | None = connection.scalar(query.limit(1))
    return text


def load_rules(connection: Connection, name: str) -> RuleSet:
    return _parsed(rules_text(connection, name))


def find_rules(connection: Connection, name_or_file: str) -> RuleSet:
    """A known name wins over a file that happens to be called the same."""
    path = Path(name_or_file)
    looks_like_file = path.suffix.lower() == ".toml" or path.name != name_or_file or path.is_file()
    if looks_like_file and name_or_file.lower() not in rule_names(connection):
        return read_toml(path, RuleSet)
    return load_rules(connection, name_or_file)


def read_own_rules(path: Path) -> tuple[RuleSet, str]:
    """A utility's rules file, checked for loading, and its text."""
    rules = read_toml(path, RuleSet)
    if rules.name in BUILT_IN:
        raise InputError(
            f'{path}: name "{rules.name}" belongs to a built-in rule set; give your copy another'
        )
    return rules, read_text(path, None, MAX_SETTINGS_BYTES).content


def store_rules(connection: Connection, rules: RuleSet, text: str) -> bool:
    """Make these the current rules of their name; False if they already were."""
    changed = current_digests(connection).get(rules.name) != rules.digest
    keep = insert(rule_text).values(digest=rules.digest, text=text)
    connection.execute(keep.on_conflict_do_update(index_elements=["digest"], set_={"text": text}))
    name = insert(rule_set).values(name=rules.name, digest=rules.digest)
    current = {"digest": rules.digest, "loaded_at": func.now()}
    connection.execute(name.on_conflict_do_update(index_elements=["name"], set_=current))
    return changed


def keep_built_in(connection: Connection, rules: RuleSet) -> None:
    """Keep the text of built-in rules that a result relies on: a later version of pqnet may change them."""
    if rules.name in BUILT_IN and connection.scalar(_KEPT, {"digest": rules.digest}) is None:
        row = insert(rule_text).values(digest=rules.digest, text=built_in_text(rules.name))
        connection.execute(row.on_conflict_do_nothing())
