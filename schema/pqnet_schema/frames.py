"""Records and events as pandas DataFrames. pandas is imported only when one is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pqnet_schema.events import Event
from pqnet_schema.record_arrays import flatten
from pqnet_schema.record_columns import LABELS
from pqnet_schema.records import QUANTITIES, Record

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

_EVENT_NUMBERS = (
    "duration",
    "extreme_voltage",
    "reference_voltage",
    "largest_change",
    "steady_change",
    "extreme_frequency",
)


def records_frame(records: Sequence[Record]) -> "DataFrame":
    """Indexed by `start` in UTC, with the record CSV's columns except `point`. NaN was not measured."""
    import pandas as pd  # type: ignore[import-untyped, unused-ignore]

    index = pd.DatetimeIndex([record.start for record in records], tz="UTC", name="start")
    names = ("flagged", "duration", "marks", *LABELS)
    keys = {name: [getattr(record, name) for record in records] for name in names}
    keys["marks"] = [" ".join(marks) for marks in keys["marks"]]
    quantities = list(QUANTITIES.values())
    columns = [column for quantity in quantities for column in quantity.columns]
    values = pd.DataFrame(flatten(records, quantities), index, columns)
    values = values.assign(signature=[record.signature or "" for record in records])
    return pd.concat([pd.DataFrame(keys, index).astype({"flagged": bool, "duration": float}), values], axis=1)


def events_frame(events: Sequence[Event]) -> "DataFrame":
    """A row for each event and a column for each field, except the traces `profile` and `excerpt`."""
    import pandas as pd  # type: ignore[import-untyped, unused-ignore]

    names = [name for name in Event.model_fields if name not in ("profile", "excerpt")]
    frame = pd.DataFrame([[getattr(event, name) for name in names] for event in events], columns=names)
    frame["start"] = pd.to_datetime(frame["start"], utc=True)
    return frame.astype({**dict.fromkeys(_EVENT_NUMBERS, float), "truncated": bool})
