"""Stores and loads the network. Storing it again updates what changed and touches nothing else."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Connection, Table, delete, func, select, text
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.analysis.settings import KEYS, local_text, setting_changes, with_settings
from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.points import former_ids, load_points, lock_point, row_of_point
from pqnet_central.store.weeks import outdate_span, outdate_weeks, recut_weeks
from pqnet_schema.db import core
from pqnet_schema.db.location import switching
from pqnet_schema.errors import InputError
from pqnet_schema.network import Branch, Bus, Infeed, Network, Point, Switching
from pqnet_schema.periods import ALL_TIME, Span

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


def lock_network(connection: Connection) -> None:
    """Until the transaction ends, nobody else changes the network or a point's settings."""
    connection.execute(text("LOCK TABLE bus IN SHARE ROW EXCLUSIVE MODE"))


def store_network(
    connection: Connection,
    network: Network,
    *,
    prune: bool = False,
    span: Callable[[Point], Span | None] = lambda point: None,
) -> dict[str, Tally]:
    """A bus's infeeds are replaced together. `prune` removes what is absent, except points.

    The settings of points that exist hold during their `span`, as for `with_settings`.
    """
    lock_network(connection)
    _refuse_former_ids(connection, network.points)
    before = load_network(connection)
    scale = core.BASE_MVA / network.base_mva
    branches = [_rebased(branch, scale) for branch in network.branches]
    infeeds = [_rebased(infeed, scale) for infeed in network.infeeds]
    from_bus = {branch.id: branch.from_bus for branch in (*before.branches, *branches)}
    points = [
        point.model_copy(update={"bus": point.bus or from_bus.get(point.branch or "")})
        for point in network.points
    ]
    stored = {point.id: point for point in before.points}
    points = [_replacing(stored.get(point.id), point, span(point)) for point in points]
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


def store_points(connection: Connection, points: Sequence[Point]) -> None:
    """Under `lock_network`, replace the settings of points that exist, with all their dates."""
    before = load_network(connection)
    _upsert(connection, core.point, before.points, points)
    _outdate_results(connection, before, load_network(connection))


def _refuse_former_ids(connection: Connection, points: Sequence[Point]) -> None:
    renamed = former_ids(connection)
    faults = [
        f"point {point.id!r} was renamed to {renamed[point.id]!r}; use that id. To give the old id to "
        f"another point: pqnet point forget {shlex.quote(point.id)}"
        for point in points
        if point.id in renamed
    ]
    if faults:
        raise InputError("\n".join(faults))


def _replacing(stored: Point | None, offered: Point, span: Span | None) -> Point:
    if stored is None or stored == offered:
        return offered
    point = with_settings(stored, {key: getattr(offered, key) for key in KEYS}, span)
    if any(version.branch and version.feeder for _, version in point.versions()):
        raise InputError(f"point {point.id!r} would have had both a branch and a feeder; give --from")
    return point


def _row(item: Bus | Branch | Point | Switching) -> dict[str, Any]:
    return row_of_point(item) if isinstance(item, Point) else item.model_dump(mode="json")


def _rebased(item: _Impedance, scale: float) -> _Impedance:
    impedance = {"r_pu": item.r_pu, "x_pu": item.x_pu, "r0_pu": item.r0_pu, "x0_pu": item.x0_pu}
    return item.model_copy(
        update={name: value * scale for name, value in impedance.items() if value is not None}
    )


def _upsert(connection: Connection, table: Table, stored: Sequence[_Item], offered: Sequence[_Item]) -> Tally:
    earlier = {item.id: _row(item) for item in stored}
    rows = [_row(item) for item in sorted(offered, key=lambda item: item.id)]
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
    points = [
        (f"point {p.id!r}" + f" (until {local_text(span.end, p.timezone)})" * (span.end < ALL_TIME.end), p)
        for point in load_points(connection)
        for span, p in point.versions()
    ]
    users = [(name, core.branch, p.branch) for name, p in points]
    users += [(name, core.bus, p.bus) for name, p in points]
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
        if point.id not in earlier:
            continue
        changes = [each for each in setting_changes(earlier[point.id], point) if each.key != "files"]
        spans = {each.span for each in changes}
        if changed_buses:
            spans |= {span for span, version in point.versions() if version.bus in changed_buses}
        if not spans:
            continue
        locked, keys = lock_point(connection, point.id), {each.key for each in changes}
        if ALL_TIME in spans:
            outdated.append(locked.key)
        else:
            for span in spans:
                outdate_span(connection, locked.key, span)
        if "nominal_voltage" in keys:
            update_derived_flags(connection, point)
        if "timezone" in keys:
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
