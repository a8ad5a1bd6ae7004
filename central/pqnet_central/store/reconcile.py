"""Compares an offered record with the one stored under its key, at the precision of the store."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqnet_central.store.precision import as_stored
from pqnet_schema.quantities import Quantity
from pqnet_schema.record_arrays import field_value, flatten, phase_count
from pqnet_schema.record_columns import LABELS
from pqnet_schema.records import QUANTITIES, Record
from pqnet_schema.signatures import from_text

_LAST_DIGIT = 2e-6


class ContradictionError(Exception):
    """Two records under one key disagree; the message says where."""

    def __init__(self, field: str, stored: object, offered: object) -> None:
        super().__init__(f"{field} is stored as {_shown(stored)} but offered as {_shown(offered)}")


def additions(stored: Record, offered: Record, *, partial: bool) -> dict[str, Any]:
    """The fields that change when `offered` fills the gaps in `stored`; none if it tells nothing new.

    A `partial` record may lack what the stored one has. It may also add to it, if both have the same origin.
    """
    may_add = partial and stored.origin == offered.origin
    if not np.isclose(stored.duration, offered.duration, rtol=_LAST_DIGIT):
        raise ContradictionError("duration", stored.duration, offered.duration)
    changes: dict[str, Any] = {}
    for name in [*LABELS, "flagged", "marks"]:
        old, new = getattr(stored, name), getattr(offered, name)
        if name == "marks":
            old, new = sorted(set(old)), sorted(set(new))
        if name == "origin" or old == new:
            continue
        union = sorted({*old, *new}) if name == "marks" else old or new
        contradicts = name in LABELS and old and new
        if contradicts or not partial or (union != old and not may_add):
            raise ContradictionError(name, old, new)
        if union != old:
            changes[name] = union

    phases = max(phase_count(stored), phase_count(offered))
    for name, quantity in QUANTITIES.items():
        if getattr(stored, name) != getattr(offered, name):
            filled = _filled(
                quantity, *flatten([stored, offered], [quantity]), may_lack=partial, may_add=may_add
            )
            if filled is not None:
                changes[name] = field_value(quantity, filled.reshape(quantity.shape), phases)
    # An agent of another release gives the same recording no signature, or one of another version.
    if offered.signature and offered.signature != stored.signature:
        if not stored.signature:
            changes["signature"] = offered.signature
        elif from_text(stored.signature)[0] == from_text(offered.signature)[0]:
            raise ContradictionError("signature", "one", "another")
    return changes


def _filled(
    quantity: Quantity, old: NDArray[np.float64], new: NDArray[np.float64], *, may_lack: bool, may_add: bool
) -> NDArray[np.float64] | None:
    lacking, added = np.isnan(new) & ~np.isnan(old), np.isnan(old) & ~np.isnan(new)
    wrong = (lacking & (not may_lack)) | (added & (not may_add))
    if (np.abs(old - new) > _LAST_DIGIT * np.abs(old)).any():
        old_stored, new_stored = as_stored(quantity, np.stack([old, new]))
        wrong |= np.abs(old_stored - new_stored) > _LAST_DIGIT * np.abs(old_stored)
    if wrong.any():
        first = int(wrong.argmax())
        raise ContradictionError(quantity.columns[first], old[first], new[first])
    return np.where(added, new, old) if added.any() else None


def _shown(value: object) -> str:
    if isinstance(value, float):
        return "empty" if np.isnan(value) else f"{value:.7g}"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "empty"
    return "empty" if value is None else str(value).lower()
