"""Loads the file that `pqnet agent export` writes."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection

from pqnet_central.store.batches import reasons, store_batch
from pqnet_schema.errors import InputError
from pqnet_schema.spool_export import is_spool_export, read_export
from pqnet_schema.wire import Batch

__all__ = ["PointImport", "import_spool", "is_spool_export"]


@dataclass
class PointImport:
    """`first` and `last` are starts of records; the counters go by `stored`, `duplicate` and `conflict`."""

    point: str
    first: datetime | None = None
    last: datetime | None = None
    records: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)


def import_spool(connection: Connection, path: Path) -> list[PointImport]:
    """Store all of it, by the rules of the API. After an InputError the caller must roll back."""
    imports: dict[str, PointImport] = {}
    for number, batch in enumerate(read_export(path), start=1):
        try:
            _import_batch(connection, batch, imports.setdefault(batch.point, PointImport(batch.point)))
        except InputError as error:
            raise InputError(f"{path} batch {number}: {error}") from error
    return list(imports.values())


def _import_batch(connection: Connection, batch: Batch, tally: PointImport) -> None:
    receipt = store_batch(connection, batch, batch.records, batch.events, datetime.now(UTC))
    if rejected := reasons(receipt, "rejected"):
        raise InputError(rejected[0])
    tally.records.update(outcome.status for outcome in receipt.records)
    tally.events.update(outcome.status for outcome in receipt.events)
    starts = [*filter(None, (tally.first, tally.last)), *(record.start for record in batch.records)]
    tally.first, tally.last = min(starts, default=None), max(starts, default=None)
