"""Rule sets in the database: the current one of each name, and each text that a result was made by."""

from sqlalchemy import Connection, bindparam, func, select
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.rules.catalogue import BUILT_IN, RESERVED, built_in, built_in_text, parse_rules
from pqnet_central.rules.model import RuleSet
from pqnet_schema.db.compliance import rule_set, rule_text
from pqnet_schema.errors import InputError

_KEPT = select(rule_text.c.digest).where(rule_text.c.digest == bindparam("digest"))


def rule_names(connection: Connection) -> list[str]:
    return list(current_digests(connection))


def current_digests(connection: Connection) -> dict[str, str]:
    """The digest of each rule set that a point may name."""
    loaded = connection.execute(select(rule_set.c.name, rule_set.c.digest).order_by(rule_set.c.name))
    return {name: built_in(name).digest for name in BUILT_IN} | {row.name: row.digest for row in loaded}


def rules_text(connection: Connection, name: str) -> str:
    name = name.strip().lower()
    if name in RESERVED:
        return built_in_text(name)
    text: str | None = connection.scalar(
        select(rule_text.c.text).join(rule_set).where(rule_set.c.name == name)
    )
    if text is None and name in BUILT_IN:
        return built_in_text(name)
    if text is None:
        raise InputError(f"there is no rule set {name!r}; known: {', '.join(rule_names(connection))}")
    return text


def kept_text(connection: Connection, digest: str) -> str | None:
    """The rules, however old, whose digest begins like this."""
    query = select(rule_text.c.text).where(rule_text.c.digest.startswith(digest, autoescape=True))
    text: str | None = connection.scalar(query.limit(1))
    return text


def load_rules(connection: Connection, name: str) -> RuleSet:
    return parse_rules(rules_text(connection, name))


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
