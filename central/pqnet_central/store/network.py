"""Stores and loads the network. Storing it again updates what changed and touches nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection, Table, delete, func, select, text
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.points import load_points, lock_point
from pqnet_central.store.weeks import outdate_weeks, recut_weeks
from pqnet_schema.db import core
from pqnet_schema.db.location import switching
from pqnet_schema.errors import InputError
from pqnet_schema.network import Branch, Bus, Infeed, Network, Point, Switching

_Item = TypeVar("_Item", Bus, Branch, Point, Switching)
_Impedance = TypeVar("_Impedance", Branch, Infeed)


_NETWORK_CHECKSUM = text(
    "SELECT "
    + ", ".join(
        f"(SELECT sum(hashtextextended(each::text, 0)) FROM {name} each)"
        for name in ("point", "bus", "branch", "infeed", "switching")
    )
)
_last_network: dict[tuple[object, ...], Network] = {}


@dataclass(frozen=True)
class Tally:
    """`absent` counts what the store held and the new network does not mention."""

    added: int
    updated: int
    unchanged: int
    absent: int


def load_network(connection: Connection) -> Network:
    def rows(table: Table, *order: str) -> list[dict[str, Any]]:
        query = select(*(column for column in table.c if column.name != "key")).order_by(*order)
        return [dict(row) for row in connection.execute(query).mappings()]

    return Network.model_validate(
        {
            "base_mva": core.BASE_MVA,
            "bus": rows(core.bus, "id"),
            "branch": rows(core.branch, "id"),
            "infeed": rows(core.infeed, "bus", "r_pu", "x_pu"),
            "point": load_points(connection),
            "switching": rows(switching, "id"),
        }
    )


def store_network(connection: Connection, network: Network, *, prune: bool = False) -> dict[str, Tally]:
    """A bus's infeeds are replaced together. `prune` removes what is absent, except points."""
    connection.execute(text("LOCK TABLE bus IN SHARE ROW EXCLUSIVE MODE"))
    before = load_network(connection)
    scale = core.BASE_MVA / network.base_mva
    branches = [_rebased(branch, scale) for branch in network.branches]
    infeeds = [_rebased(infeed, scale) for infeed in network.infeeds]
    from_bus = {branch.id: branch.from_bus for branch in (*before.branches, *branches)}
    points = [
        point.model_copy(update={"bus": point.bus or from_bus.get(point.branch or "")})
        for point in network.points
    ]
    tallies = {
        "buses": _upsert(connection, core.bus, before.buses, network.buses),
        "branches": _upsert(connection, core.branch, before.branches, branches),
        "infeeds": _replace_infeeds(connection, before.infeeds, infeeds, prune),
        "points": _upsert(connection, core.point, before.points, points),
    }
    if before.switching or network.switching:
        tallies["switching"] = _upsert(connection, switching, before.switching, network.switching)
    if prune:
        _prune(connection, network)
    _outdate_results(connection, before, load_network(connection))
    return tallies


def _rebased(item: _Impedance, scale: float) -> _Impedance:
    impedance = {"r_pu": item.r_pu, "x_pu": item.x_pu, "r0_pu": item.r0_pu, "x0_pu": item.x0_pu}
    return item.model_copy(
        update={name: value * scale for name, value in impedance.items() if value is not None}
    )


def _upsert(connection: Connection, table: Table, stored: Sequence[_Item], offered: Sequence[_Item]) -> Tally:
    earlier = {item.id: item.model_dump(mode="json") for item in stored}
    rows = [item.model_dump(mode="json") for item in sorted(offered, key=lambda item: item.id)]
    changed = [row for row in rows if row != earlier.get(row["id"])]
    if changed:
        statement = insert(table)
        new_values = {name: statement.excluded[name] for name in changed[0] if name != "id"}
        connection.execute(statement.on_conflict_do_update(index_elements=["id"], set_=new_values), changed)
    added = sum(row["id"] not in earlier for row in changed)
    return Tally(added, len(changed) - added, len(rows) - len(changed), len(earlier) + added - len(rows))


def _replace_infeeds(
    connection: Connection, stored: Sequence[Infeed], offered: Sequence[Infeed], prune: bool
) -> Tally:
    buses = {infeed.bus for infeed in offered}
    connection.execute(
        delete(core.infeed) if prune else delete(core.infeed).where(core.infeed.c.bus.in_(buses))
    )
    if offered:
        connection.execute(insert(core.infeed), [infeed.model_dump() for infeed in offered])
    earlier_buses = {infeed.bus for infeed in stored}
    earlier = _values(stored)
    added = sum(infeed.bus not in earlier_buses for infeed in offered)
    unchanged = sum(values in earlier for values in _values(offered))
    absent = sum(infeed.bus not in buses for infeed in stored)
    return Tally(added, len(offered) - added - unchanged, unchanged, absent)


def _values(infeeds: Sequence[Infeed]) -> list[tuple[object, ...]]:
    return [tuple(infeed.model_dump().values()) for infeed in infeeds]


def _prune(connection: Connection, network: Network) -> None:
    kept: dict[Table, set[str]] = {
        core.branch: {branch.id for branch in network.branches},
        core.bus: {bus.id for bus in network.buses},
        switching: {state.id for state in network.switching},
    }
    points = load_points(connection)
    users = [(f"point {p.id!r}", core.branch, p.branch) for p in points]
    users += [(f"point {p.id!r}", core.bus, p.bus) for p in points]
    users += [(f"branch {b.id!r}", core.bus, end) for b in network.branches for end in (b.from_bus, b.to_bus)]
    users += [("an infeed", core.bus, infeed.bus) for infeed in network.infeeds]
    users += [(f"switching {s.id!r}", core.branch, b) for s in network.switching for b in s.opened + s.closed]
    for user, table, used in users:
        if used is not None and used not in kept[table]:
            raise InputError(f"cannot remove {table.name} {used!r}: {user} is on it")
    for table, ids in kept.items():
        connection.execute(delete(table).where(table.c.id != func.all(list(ids) or [""])))


def _outdate_results(connection: Connection, before: Network, after: Network) -> None:
    changed_buses = {bus.id for bus in set(after.buses) - set(before.buses)}
    earlier = {point.id: point for point in before.points}
    outdated = []
    for point in after.points:
        if point.id in earlier and (point != earlier[point.id] or point.bus in changed_buses):
            locked = lock_point(connection, point.id)
            outdated.append(locked.key)
            if point.nominal_voltage != earlier[point.id].nominal_voltage:
                update_derived_flags(connection, point)
            if point.timezone != earlier[point.id].timezone:
                recut_weeks(connection, locked)
    if outdated:
        outdate_weeks(connection, outdated)


def current_network(connection: Connection) -> Network:
    """Loaded again only when it has changed: building a large one takes longer than the rest of a page."""
    checksum = tuple(connection.execute(_NETWORK_CHECKSUM).one())
    if (network := _last_network.get(checksum)) is None:
        network = load_network(connection)
        _last_network.clear()
        _last_network[checksum] = network
    return network
