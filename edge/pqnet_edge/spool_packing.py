"""An item as the JSON that is spooled and sent."""

from typing import Any

import numpy as np

from pqnet_schema.events import Event
from pqnet_schema.records import QUANTITIES, Record

# The centre stores these in single precision. It rounds the 3-second and 10-second values in other ways.
_SINGLE_PRECISION = [name for name in QUANTITIES if not name.endswith(("_3s", "_10s"))]


def item_json(item: Record | Event) -> bytes:
    """Without its excerpt, and without the digits that the centre would not store: a third of a record."""
    if isinstance(item, Record):
        item = item.model_copy(update={name: _shortened(getattr(item, name)) for name in _SINGLE_PRECISION})
    return item.model_dump_json(exclude={"excerpt", "origin"}, exclude_none=True).encode()


def _shortened(value: Any) -> Any:
    """The shortest decimal that gives the same single-precision number."""
    if isinstance(value, list):
        return [_shortened(each) for each in value]
    return None if value is None else float(str(np.float32(value)))
