"""The cause and the note that a person gives to an event."""

from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import Connection, func
from sqlalchemy.dialects.postgresql import insert

from pqnet_central.store.points import point_key
from pqnet_schema.db.event_notes import event_note


def store_note(
    connection: Connection, point_id: str, start: datetime, kind: str, texts: Mapping[str, str | None]
) -> None:
    """Set `cause`, `note` or both; the one that `texts` lacks stays as it is."""
    row = insert(event_note).values(
        point_key=point_key(connection, point_id), start=start, kind=kind, **texts
    )
    connection.execute(
        row.on_conflict_do_update(
            index_elements=event_note.primary_key, set_={**texts, "changed": func.now()}
        )
    )
