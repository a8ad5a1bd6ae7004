"""How well each share is known, and its course by the hour: for views, and for a point's own report."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Connection, Text, bindparam, cast, insert, text

from pqnet_central.analysis.location.results import Location
from pqnet_central.analysis.signatures.results import SufferedShare
from pqnet_schema.db.signatures import share_detail

_AT_POINT = text("""
    SELECT number, feeder_point, bus, basis, share, low, high, plt95_without
    FROM share_detail JOIN flicker_source USING (first_day, number)
    LEFT JOIN source_share USING (first_day, number, point)
    WHERE first_day = :first_day AND point = :point ORDER BY high DESC, number""")
_INSERT = insert(share_detail).values(hourly=cast(bindparam("hours", type_=Text), share_detail.c.hourly.type))


def store_share_details(connection: Connection, first_day: date, location: Location) -> None:
    """After the week's row in `location`, with which these are deleted."""
    transfers = {(each.source, each.to_point): each for each in location.transfer}
    for source in location.sources:
        rows = []
        for point, (low, high) in source.share_ranges.items():
            transfer, hours = transfers.get((source.number, point)), source.hourly.get(point)
            rows.append(
                {"first_day": first_day, "number": source.number, "point": point, "low": low, "high": high}
                | {"basis": source.share_basis.get(point, "inferred")}
                | {"transfer": transfer and [transfer.coefficient, transfer.low, transfer.high]}
                | {"hours": _array_text(hours) if hours else None}
            )
        if rows:
            connection.execute(_INSERT, rows)


def _array_text(hours: Sequence[tuple[float, float, float] | None]) -> str:
    """The driver takes several times as long to write nested lists."""
    rows = (",".join(map(str, hour)) if hour else "NULL,NULL,NULL" for hour in hours)
    return "{{" + "},{".join(rows) + "}}"


def load_shares_at(connection: Connection, first_day: date, point: str) -> list[SufferedShare]:
    """From the week's stored location, the largest first; empty if there is none."""
    return [
        SufferedShare(*row) for row in connection.execute(_AT_POINT, {"first_day": first_day, "point": point})
    ]
