"""Which points a reader may see."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

from sqlalchemy import Connection, Engine

from pqnet_central.store.network import current_network
from pqnet_central.store.points import UnknownPointError, get_point
from pqnet_central.store.slips import points_with_foreign_records
from pqnet_schema.errors import InputError
from pqnet_schema.network import Point

_Item = TypeVar("_Item")


class ForbiddenError(InputError):
    """The reader's token does not allow this."""


@dataclass(frozen=True)
class Access:
    """`only` holds the ids of a limited reader's points. None means the whole network.

    `withheld` are its own too, but may hold another customer's records at present.
    """

    only: frozenset[str] | None = None
    withheld: frozenset[str] = frozenset()

    @property
    def limited(self) -> bool:
        return self.only is not None

    def allows(self, point_id: str) -> bool:
        return self.only is None or point_id in self.only

    def require_network(self) -> None:
        if self.limited:
            raise ForbiddenError("this token is limited to some points, and this is about the whole network")

    def require_latest(self, revision: int | None, latest: int | None) -> None:
        """An earlier revision may have been replaced because it held another customer's records."""
        if self.limited and revision and latest and revision < latest:
            raise ForbiddenError(f"this token gets only the latest revision, which is {latest}")

    def point(self, connection: Connection, point_id: str) -> Point:
        """A point that may not be seen gets the same error as one that does not exist."""
        if point_id in self.withheld:
            raise ForbiddenError("this point's records are being checked; ask the network's operator")
        if not self.allows(point_id):
            raise UnknownPointError("unknown point; this token is limited to some points")
        return get_point(connection, point_id)

    def points(self, connection: Connection) -> list[Point]:
        return self.keep(current_network(connection).points, lambda point: point.id)

    def keep(self, items: Iterable[_Item], point_id: Callable[[_Item], str]) -> list[_Item]:
        return [item for item in items if self.allows(point_id(item))]


WHOLE_NETWORK = Access()


def reader_access(engine: Engine, only: frozenset[str] | None) -> Access:
    """Of a reader whose token is limited to `only`."""
    if only is None:
        return WHOLE_NETWORK
    with engine.connect() as connection:
        withheld = points_with_foreign_records(connection, only)
    return Access(only - withheld, withheld)
