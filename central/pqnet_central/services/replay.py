"""Takes imports out of a point, and leaves it as if they had never been made.

The later imports that met them are rolled back too and stored again, in their order, and so is what agents
sent meanwhile. One of those may then hold a record that had been a duplicate or a conflict.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from sqlalchemy import Connection

from pqnet_central.analysis.stays import on_ticks
from pqnet_central.importers.conversion.archive import from_bytes
from pqnet_central.importers.conversion.bare_flags import joined_spans
from pqnet_central.services.imported_rows import (
    NEARBY,
    Imported,
    connected_phases,
    store_batch_again,
    store_rows,
)
from pqnet_central.services.slips import check_import
from pqnet_central.store import imports as log
from pqnet_central.store.doubts import load_exclusions, remove_exclusion
from pqnet_central.store.events import store_events
from pqnet_central.store.flags import update_derived_flags
from pqnet_central.store.imports import KeptInput
from pqnet_central.store.points import get_point, lock_point
from pqnet_central.store.recordings import forget_latest_import, set_latest_import
from pqnet_central.store.records import store_records
from pqnet_central.store.removal import AgentOffer, reopen_agent_offers, roll_back
from pqnet_central.store.slips import doubted_imports
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.records import Record


def take_out(connection: Connection, point_id: str, import_ids: Collection[int], reason: str) -> list[Span]:
    """Undo these imports at the point. Returns the spans in which anything may have changed."""
    reach = _replay(connection, point_id, import_ids, import_ids, reason)
    follow_up(connection, point_id, min(import_ids))
    return reach


def after_withdrawal(connection: Connection, point_id: str, span: Span) -> list[Span]:
    """Store again the imports that relied on the records of `span`. Returns their spans."""
    inputs = log.kept_inputs(connection, point_id)
    relying = {each.import_id for each in inputs if each.relies and _meets(each, span)}
    return _replay(connection, point_id, relying, (), "") if relying else []


def _replay(
    connection: Connection, point_id: str, first: Collection[int], undone: Collection[int], reason: str
) -> list[Span]:
    """Roll back the `first` imports and all that met them, and store all again but `undone`."""
    lock_point(connection, point_id)
    point = get_point(connection, point_id)
    standing = {each.import_id: each for each in log.standing_imports(connection, point_id)}
    affected = _affected(log.kept_inputs(connection, point_id), first)
    reach = joined_spans(each.reach for each in affected)
    again = [each for each in affected if each.import_id not in undone]
    roll_back(connection, point_id, {*undone, *(each.import_id for each in again)}, reach)
    for import_id in undone:
        log.mark_undone(connection, standing[import_id], reason)
    for exclusion in load_exclusions(connection, point_id):
        if exclusion.import_id in undone:
            remove_exclusion(connection, exclusion, reason)
    for span in reach:
        update_derived_flags(connection, point, span)
    offers = [each for span in reach for each in reopen_agent_offers(connection, point_id, span)]
    offers.sort(key=lambda each: each.received)
    for kept in again:
        _offer_again(connection, point_id, [each for each in offers if each.received <= kept.imported_at])
        offers = [each for each in offers if each.received > kept.imported_at]
        _store_again(connection, point, kept, standing[kept.import_id].withdrawn_spans)
    _offer_again(connection, point_id, offers)
    log.count_offers(connection, point_id, {each.import_id for each in again})
    return reach


def _affected(inputs: Sequence[KeptInput], import_ids: Collection[int]) -> list[KeptInput]:
    """The inputs of these imports, and of each later one that met any before it in this list."""
    affected: list[KeptInput] = []
    reach: list[Span] = []
    for import_id, group in groupby(inputs, lambda each: each.import_id):
        own = list(group)
        if import_id in import_ids or any(_meets(each, span) for each in own for span in reach):
            affected += own
            reach = joined_spans([*reach, *(each.reach for each in own)])
    return affected


def _meets(kept: KeptInput, span: Span) -> bool:
    margin = NEARBY * kept.relies
    return kept.reach.start - margin < span.end and span.start < kept.reach.end + margin


def _store_again(connection: Connection, point: Point, kept: KeptInput, withdrawn: Sequence[Span]) -> None:
    data = log.input_data(connection, kept)
    if kept.kind == "batch":
        store_batch_again(connection, kept.import_id, point.id, data, withdrawn)
        return
    source = from_bytes(data)
    if kept.relies:
        still = connected_phases(connection, point, source.measured)
        source = replace(source, connected=[phase for phase in source.connected if phase in still])
    store_rows(connection, kept.import_id, Imported(point), source, withdrawn)


def _offer_again(connection: Connection, point_id: str, offers: Sequence[AgentOffer]) -> None:
    if offers:
        store_records(connection, point_id, [each.item for each in offers if isinstance(each.item, Record)])
        store_events(connection, point_id, [each.item for each in offers if isinstance(each.item, Event)])


def follow_up(connection: Connection, point_id: str, after: int) -> None:
    """Look again for the slips of imports later than `after`, and for the point's latest recording."""
    standing = log.standing_imports(connection, point_id)
    of_files = {each.import_id for each in log.kept_inputs(connection, point_id)}
    standing = [at for at in standing if at.import_id in of_files or at.slips]
    elsewhere = [each for each in doubted_imports(connection) if each.point != point_id]
    for at in sorted([*standing, *elsewhere], key=lambda each: each.import_id):
        if at.import_id > after:
            check_import(connection, at)
    spans = [at.span for at in standing if at.span and not at.is_empty]
    forget_latest_import(connection, point_id)
    if spans:
        latest = max(spans, key=lambda span: (on_ticks(span).end, -span.start.timestamp()))
        set_latest_import(connection, point_id, latest)
