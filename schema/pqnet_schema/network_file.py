"""Reads a network file, checking what its tables say of one another."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pqnet_schema.errors import InputError
from pqnet_schema.network import Network
from pqnet_schema.toml_file import Problem, fold_keys, read_toml

_Entries = list[tuple[int, dict[str, Any]]]


def read_network(
    path: Path,
    *,
    known: Network | None = None,
    rule_sets: Collection[str] | None = None,
    encoding: str | None = None,
) -> Network:
    """The file may refer to the buses and branches of `known`, and must name its rules from `rule_sets`."""
    check = partial(reference_problems, known=known or Network(), rule_sets=rule_sets)
    network = read_toml(path, Network, check=check, encoding=encoding)
    if not (network.points or network.buses or network.branches or network.infeeds or network.switching):
        raise InputError(f"{path}: holds no [[point]], [[bus]], [[branch]] or [[infeed]]")
    return network


def reference_problems(
    tables: Mapping[str, Any], known: Network, rule_sets: Collection[str] | None
) -> Iterator[Problem]:
    """Ids that are used twice, and names of things that are neither in the tables nor in `known`."""
    entries = {kind: _entries(tables, kind) for kind in ("bus", "branch", "infeed", "point", "switching")}
    for kind in ("bus", "branch", "point", "switching"):
        yield from _repeated_ids(kind, entries[kind])

    buses = {bus.id for bus in known.buses} | {bus.get("id") for _, bus in entries["bus"]}
    for kind, key in (("branch", "from"), ("branch", "to"), ("infeed", "bus"), ("point", "bus")):
        for index, entry in entries[kind]:
            if key in entry and entry[key] not in buses:
                yield Problem((kind, index, key), f"there is no bus {entry[key]!r}")

    ends: dict[Any, Any] = {branch.id: (branch.from_bus, branch.to_bus) for branch in known.branches}
    ends |= {branch.get("id"): (branch.get("from"), branch.get("to")) for _, branch in entries["branch"]}
    for index, point in entries["point"]:
        yield from _point_problems(index, point, ends, rule_sets)
    fed = {infeed.bus for infeed in known.infeeds} | {infeed.get("bus") for _, infeed in entries["infeed"]}
    for index, _ in entries["switching"]:
        yield from _switching_problems(index, fold_keys(tables["switching"][index]), ends, fed)


def _switching_problems(
    index: int, state: dict[str, Any], branches: Collection[Any], fed: Collection[Any]
) -> Iterator[Problem]:
    wanted = {"open": (branches, "branch"), "close": (branches, "branch"), "infeeds_off": (fed, "infeed at")}
    for key, (known, what) in wanted.items():
        names = state.get(key, [])
        for name in names if isinstance(names, list) else [names]:
            if type(name) in (str, int) and str(name).strip() not in known:
                yield Problem(("switching", index, key), f"there is no {what} {str(name)!r}")


def _point_problems(
    index: int, point: dict[str, Any], ends: Mapping[Any, Any], rule_sets: Collection[str] | None
) -> Iterator[Problem]:
    branch, bus, rules = point.get("branch"), point.get("bus"), point.get("rules")
    if branch and branch not in ends:
        yield Problem(("point", index, "branch"), f"there is no branch {branch!r}")
    elif branch and bus and bus not in ends[branch]:
        yield Problem(("point", index, "branch"), f"branch {branch!r} does not end at bus {bus!r}")
    if rules and rule_sets is not None and rules.lower() not in rule_sets:
        choices = ", ".join(sorted(rule_sets))
        yield Problem(("point", index, "rules"), f"there is no rule set {rules!r}; known: {choices}")


def _repeated_ids(kind: str, entries: _Entries) -> Iterator[Problem]:
    seen = set()
    for index, entry in entries:
        if "id" in entry and entry["id"] in seen:
            yield Problem((kind, index, "id"), "this id is used twice")
        seen.add(entry.get("id"))


def _entries(tables: Mapping[str, Any], kind: str) -> _Entries:
    """The names in each table of one kind; values of a wrong type are the model's to report."""
    listed = tables.get(kind)
    return [
        (
            index,
            {key.lower(): str(value).strip() for key, value in entry.items() if type(value) in (str, int)},
        )
        for index, entry in enumerate(listed if isinstance(listed, list) else [])
        if isinstance(entry, dict)
    ]
