"""From the bytes of a request to records and events, where one bad item spoils no other."""

from collections.abc import Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, TypeVar

from fastapi import HTTPException
from pydantic import BaseModel, Field, ValidationError
from pydantic_core import to_json

from pqnet_schema.events import Event
from pqnet_schema.records import Record
from pqnet_schema.wire import MAX_EVENTS, MAX_RECORDS, WIRE_VERSION, Batch, Envelope, first_fault

_Item = TypeVar("_Item", bound=BaseModel)


@dataclass(frozen=True)
class ParsedBatch:
    """In place of an invalid item stands the reason why, so that every item keeps its position."""

    envelope: Envelope
    records: Sequence[Record | str]
    events: Sequence[Event | str]


class _Unchecked(Envelope):
    records: list[Any] = Field(default_factory=list)
    events: list[Any] = Field(default_factory=list)


def parse_batch(body: bytes) -> ParsedBatch:
    """A valid batch is read in one pass of compiled code; only a faulty one is gone through item by item."""
    try:
        batch = Batch.model_validate_json(body, strict=True)
    except ValidationError:
        return _parse_item_by_item(body)
    return ParsedBatch(batch, batch.records, batch.events)


def _parse_item_by_item(body: bytes) -> ParsedBatch:
    try:
        batch = _Unchecked.model_validate_json(body, strict=True)
    except ValidationError as error:
        raise _refusal(error) from None
    for name, items, limit in (("records", batch.records, MAX_RECORDS), ("events", batch.events, MAX_EVENTS)):
        if len(items) > limit:
            detail = f"{name}: a batch holds at most {limit}, not {len(items)}"
            raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, detail)
    records = [_item_or_fault(Record, item) for item in batch.records]
    return ParsedBatch(batch, records, [_item_or_fault(Event, item) for item in batch.events])


def _refusal(error: ValidationError) -> HTTPException:
    fault = first_fault(error)
    if fault.startswith("version:"):
        fault = (
            f"version: this centre reads wire version {WIRE_VERSION}; upgrade the centre before its agents"
        )
    return HTTPException(HTTPStatus.BAD_REQUEST, fault)


def _item_or_fault(model: type[_Item], item: Any) -> _Item | str:
    try:
        return model.model_validate_json(to_json(item, inf_nan_mode="constants"), strict=True)
    except ValidationError as error:
        return first_fault(error)
