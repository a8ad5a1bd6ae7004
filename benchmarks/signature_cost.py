"""What signatures add to a record and to the meter's CPU time, both measured in one run.

python -m benchmarks.signature_cost
"""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
from sqlalchemy import text

from benchmarks.meter_load import REPEAT_SECONDS, START, fluctuating_load
from pqnet.embedded import open_services
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_edge.flicker.signature import IntervalSignature, SignatureMeter
from pqnet_edge.meter.meter import Meter
from pqnet_edge.spool.compression import compressed, wire_bytes
from pqnet_edge.spool.items import Item, OutgoingBatch, item_json
from pqnet_schema.network import Network, Point
from pqnet_schema.signatures import from_text

# The sample rate, the numbers of voltages and currents, and whether each phase fluctuates by itself
METERS = (
    (10240, 3, 3, False),
    (10240, 3, 3, True),
    (10240, 3, 0, False),
    (10240, 3, 0, True),
    (10240, 1, 1, False),
    (10240, 1, 0, False),
    (3200, 3, 3, False),
    (3200, 3, 3, True),
    (1600, 3, 3, False),
    (1600, 3, 3, True),
    (400, 1, 1, False),
)
STAGES = ((SignatureMeter, "feed"), (SignatureMeter, "close_interval"), (IntervalSignature, "text"))
HEADINGS = (
    "S/s | Voltages | Currents | Phases | Signature, bytes | JSON | Spool | Wire | Database | Meter's time"
)
# Each value as it is stored, also where a long row has been moved to the TOAST table.
COLUMNS = text("""SELECT quote_ident(attname) FROM pg_attribute
    WHERE attrelid = CAST(:table AS regclass) AND attnum > 0 AND NOT attisdropped""")


@contextmanager
def timed(owner, name, spent):
    method = getattr(owner, name)

    def counted(*arguments):
        began = time.process_time()
        result = method(*arguments)
        spent.append(time.process_time() - began)
        return result

    with patch.object(owner, name, counted):
        yield


def unbalanced(signal, rate):
    """Each phase has the fluctuation of another time, which makes a larger signature.

    The signal repeats after 1501 cycles. So a third of that time is a third of a turn.
    """
    third = REPEAT_SECONDS * rate // 3
    return np.array([np.roll(signal[row // 3 * 3], row % 3 * third) for row in range(6)])


def run(signal, rate, voltages, currents):
    """The record, and the signatures' time over that of all the rest. Blocks are a second long, as live."""
    spent, meter = [], Meter(rate=rate, nominal_voltage=230, start=START)
    with timed(*STAGES[0], spent), timed(*STAGES[1], spent), timed(*STAGES[2], spent):
        began = time.process_time()
        for first in range(0, signal.shape[1], rate):
            block = signal[:, first : first + rate]
            meter.feed(block[:voltages], block[3 : 3 + currents] if currents else None)
        record = meter.finish().records[0]
        return record, sum(spent) / (time.process_time() - began - sum(spent))


def row_bytes(connection, table):
    names = connection.scalars(COLUMNS, {"table": table})
    total = " + ".join(f"coalesce(pg_column_size({name}), 0)" for name in names)
    return connection.scalar(text(f"SELECT {total} FROM {table}")) or 0


def sizes(engine, record):
    """Bytes as JSON, in the spool, in a batch of its own as a live agent sends it, and in the database."""
    body = item_json(record)
    batch = OutgoingBatch("mill", "agent", [Item(1, "record", body)]).to_json()
    with engine.connect() as connection:
        store_network(connection, Network(points=(Point(id="mill", nominal_voltage=230),)))
        store_records(connection, "mill", [record])
        stored = sum(row_bytes(connection, table) for table in ("record", "spectrum"))
    return len(body), len(compressed(body)), len(wire_bytes(batch)), stored


def main():
    print(f"| {HEADINGS} |\n" + "|---:" * 10 + "|")
    with tempfile.TemporaryDirectory() as folder, open_services(Path(folder)) as services:
        for rate, voltages, currents, apart in METERS:
            signal = unbalanced(fluctuating_load(rate), rate) if apart else fluctuating_load(rate)
            record, part = min((run(signal, rate, voltages, currents) for _ in range(2)), key=lambda x: x[1])
            whole = sizes(services.engine, record)
            without = sizes(services.engine, record.model_copy(update={"signature": None}))
            growth = [new / old - 1 for new, old in zip(whole, without, strict=True)]
            cells = " | ".join(f"+{100 * each:.1f} %" for each in (*growth, part))
            phases, size = "unlike" if apart else "alike" * (voltages > 1), len(from_text(record.signature))
            print(f"| {rate:,} | {voltages} | {currents} | {phases} | {size} | {cells} |")


if __name__ == "__main__":
    main()
