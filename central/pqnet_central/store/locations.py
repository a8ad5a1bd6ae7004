"""Stores each week's source location: whole as a document, and in plain tables for Grafana."""

from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection, Table, delete, func, insert, select

from pqnet_central.analysis.location.results import Location
from pqnet_central.store.shares import store_share_details
from pqnet_schema.db import location as tables
from pqnet_schema.records import INTERVAL_SECONDS

_Rows = list[dict[str, Any]]


def load_location(connection: Connection, first_day: date) -> Location | None:
    """The stored result for the seven days from `first_day`; it may be out of date."""
    week = tables.location
    document = connection.scalar(select(week.c.document).where(week.c.first_day == first_day))
    return None if document is None else Location.model_validate(document)


def located_weeks(connection: Connection) -> list[date]:
    """The first days of the weeks with a result, newest first."""
    return list(
        connection.scalars(select(tables.location.c.first_day).order_by(tables.location.c.first_day.desc()))
    )


def located_revisions(connection: Connection) -> dict[date, str]:
    """What each stored result was made from."""
    week = tables.location
    return {
        row.first_day: row.revision for row in connection.execute(select(week.c.first_day, week.c.revision))
    }


def store_location(connection: Connection, first_day: date, location: Location, revision: str) -> None:
    """Replace the week's result."""
    # Two writers of one week would otherwise both delete nothing and both insert.
    connection.execute(select(func.pg_advisory_xact_lock(func.hashtext(f"location {first_day}"))))
    connection.execute(delete(tables.location).where(tables.location.c.first_day == first_day))
    week = dict(location) | {"revision": revision, "document": location.model_dump(mode="json")}
    for table, rows in {tables.location: [week], **_details(location)}.items():
        wanted = [name for name in table.c.keys() if name not in ("first_day", "located_at")]  # noqa: SIM118
        if rows:
            connection.execute(
                insert(table), [{"first_day": first_day} | {n: row[n] for n in wanted} for row in rows]
            )
    store_share_details(connection, first_day, location)


def _details(location: Location) -> dict[Table, _Rows]:
    sources, incidents = location.sources, list(enumerate(location.incidents, 1))
    return {
        tables.flicker_source: [dict(source, bus=source.likely_bus) for source in sources],
        tables.source_candidate: [
            dict(candidate, number=source.number, rank=rank)
            for source in sources
            for rank, candidate in enumerate(source.candidates, 1)
        ],
        tables.source_share: _shares(location),
        tables.source_activity: [
            {
                "number": source.number,
                "start": location.start + timedelta(seconds=INTERVAL_SECONDS * at),
                "pst": pst,
            }
            for source in sources
            for at, pst in enumerate(source.activity)
            if pst is not None
        ],
        tables.flicker_flow: [dict(flow) for flow in location.flows],
        tables.incident: [dict(incident, number=number) for number, incident in incidents],
        tables.incident_point: [
            dict(seen, number=number) for number, each in incidents for seen in each.points
        ],
    }


def _shares(location: Location) -> _Rows:
    rows = []
    for source in location.sources:
        without = {relief.point: relief.plt95_without for relief in source.relief}
        rows += [
            {
                "number": source.number,
                "point": point.point,
                "share": source.shares[point.point],
                "plt95": point.plt95,
                "plt95_without": without.get(point.point),
                "plt_limit": point.limit,
            }
            for point in location.points
            if point.point in source.shares
        ]
    return rows
