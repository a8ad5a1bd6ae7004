"""Loads a few values of very many records.

`load_columns` reads each record's labels and marks, and a spectrum from its first order on. Here only the
values that are plotted are read.
"""

from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection

from pqnet_central.store.arrays import array_format
from pqnet_central.store.columns import load_columns
from pqnet_central.store.database import driver_cursor
from pqnet_central.store.points import point_key
from pqnet_central.store.record_rows import POSTGRES_EPOCH
from pqnet_schema.db import core
from pqnet_schema.periods import Span
from pqnet_schema.quantities import PHASES
from pqnet_schema.record_columns import RecordColumns, as_datetime64
from pqnet_schema.records import QUANTITIES

_MOST_ORDERS = 12  # beyond this, whole spectra are quicker to load
_IN_SPAN = "point_key = %(key)s AND start >= %(start)s AND start < %(end)s"


def load_trend_columns(
    connection: Connection, point_id: str, span: Span, names: Collection[str], orders: Collection[int]
) -> RecordColumns:
    """As `load_columns` gives them unrounded, but only these `orders` of a spectrum are sure to be there.

    Of the labels and marks, only a simulated origin is.
    """
    quantities = [QUANTITIES[name] for name in dict.fromkeys(names)]
    plain, spectra = ([each for each in quantities if each in kind] for kind in (core.PLAIN, core.SPECTRA))
    if len(plain) + len(spectra) < len(quantities) or (spectra and len(orders) > _MOST_ORDERS):
        return load_columns(connection, point_id, span, names, rounded=False, highest_order=max(orders))
    reals = ["duration", *(column for quantity in plain for column in quantity.columns)]
    reals += [
        f"{each.name}[{phase + 1}][{order + 1}]"
        for each in spectra
        for order in orders
        for phase in range(PHASES)
    ]
    selected = {"start": "i8", "flagged": "u1", "origin = 'simulation'": "u1"}
    selected |= {f"coalesce({column}, 'NaN')": "f4" for column in reals}
    source = f"(SELECT * FROM record WHERE {_IN_SPAN}) record"
    if spectra:  # A full join, since PostgreSQL never runs that as a nested loop.
        source += f" FULL JOIN (SELECT * FROM spectrum WHERE {_IN_SPAN}) spectrum USING (start)"
    sent = array_format(connection)
    query = f"SELECT {', '.join(f'{sent.function}(array_agg({each}))' for each in selected)} FROM {source}"
    with driver_cursor(connection) as cursor:
        parameters = {"key": point_key(connection, point_id), "start": span.start, "end": span.end}
        row = cursor.execute(query.encode(), parameters, binary=True).fetchone() or ()
    arrays = [sent.read(data, kind).astype(kind) for data, kind in zip(row, selected.values(), strict=True)]
    by_time = np.argsort(arrays[0], kind="stable")
    start, flagged, simulated, duration, *columns = (each[by_time] for each in arrays)
    remaining, count = iter(columns), len(start)
    values = {
        each.name: np.stack([next(remaining) for _ in each.columns], axis=1).reshape(count, *each.shape)
        for each in plain
    }
    for each in spectra:
        values[each.name] = np.full((count, PHASES, max(orders) + 1), np.nan, np.float32)
        for order in orders:
            values[each.name][..., order] = np.stack([next(remaining) for _ in range(PHASES)], axis=1)
    return RecordColumns(
        start=as_datetime64(POSTGRES_EPOCH) + start.astype("timedelta64[us]"),
        duration=duration.astype(np.float64),
        phases=np.full(count, PHASES),
        flagged=flagged == 1,
        mark_bits=np.zeros(count, np.int64),
        labels={"origin": np.where(simulated, "simulation", "")},
        values=values,
    )
