"""Recordings into the spool. Measuring them again gives the same items, so a restart simply starts over."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from pqnet_edge.sources.stream import Stream
from pqnet_edge.spool.queue import Spool
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.records import Record
from pqnet_schema.wire import AgentOrigin


def check_clocks(streams: Sequence[Stream]) -> None:
    for stream in streams:
        if stream.setup.start is None:
            raise InputError(
                f"{stream.paths[0]} has no clock; give the time of its first sample, "
                "such as --start 2026-01-05T09:59:00Z"
            )


def measure_into(
    spool: Spool,
    point: str,
    streams: Sequence[Stream],
    *,
    origin: AgentOrigin,
    meter_options: Mapping[str, Any],
    advance: Callable[[float], object],
) -> Counter[str]:
    """Returns how many of `record` and `event` there were. `advance` is told the seconds measured.

    If a file turns out to be damaged, whatever this call added is taken back.
    """
    counts: Counter[str] = Counter()
    added: list[int] = []
    try:
        for stream in streams:
            for items in _measured(stream, meter_options, advance):
                added += spool.add(point, items, origin)
                counts.update("record" if isinstance(item, Record) else "event" for item in items)
    except InputError:
        spool.withdraw(added)
        raise
    return counts


def _measured(
    stream: Stream, meter_options: Mapping[str, Any], advance: Callable[[float], object]
) -> Iterator[list[Record | Event]]:
    meter = stream.setup.meter(history=False, **meter_options)
    for samples in stream.blocks():
        done = meter.feed(samples.voltage, samples.current, time=samples.time)
        yield [*done.records, *done.events]
        advance(samples.voltage.shape[1] / stream.setup.rate)
    rest = meter.finish()
    yield [*rest.records, *rest.events]
