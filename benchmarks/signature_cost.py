"""What signatures add to a record and to the meter's CPU time, both measured in one run.

python -m benchmarks.signature_cost
"""

import time
import zlib
from contextlib import contextmanager
from unittest.mock import patch

from benchmarks.meter_load import START, fluctuating_load
from pqnet_edge.flicker.signature import IntervalSignature, SignatureMeter
from pqnet_edge.meter.meter import Meter
from pqnet_edge.spool.items import item_json
from pqnet_schema.signatures import from_text

# The sample rate, and the numbers of voltages and currents
METERS = ((10240, 3, 3), (10240, 3, 0), (10240, 1, 1), (10240, 1, 0), (3200, 3, 3), (400, 1, 1))
STAGES = ((SignatureMeter, "feed"), (SignatureMeter, "close_interval"), (IntervalSignature, "text"))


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


def main():
    print("| S/s | Voltages | Currents | Signature, bytes | Record, JSON | Compressed | Meter's time |")
    print("|---:" * 7 + "|")
    for rate, voltages, currents in METERS:
        signal = fluctuating_load(rate)
        record, part = min((run(signal, rate, voltages, currents) for _ in range(2)), key=lambda x: x[1])
        whole, without = item_json(record), item_json(record.model_copy(update={"signature": None}))
        growth = len(whole) / len(without) - 1, len(zlib.compress(whole)) / len(zlib.compress(without)) - 1
        cells = " | ".join(f"+{100 * each:.1f} %" for each in (*growth, part))
        print(f"| {rate:,} | {voltages} | {currents} | {len(from_text(record.signature))} | {cells} |")


if __name__ == "__main__":
    main()
