"""Write a point's records and events as PQDIF, for the tools that a utility already has."""

import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import chain, groupby
from typing import BinaryIO, get_args

import numpy as np

from pqnet_central.analysis.compliance.context import RecordContext
from pqnet_central.analysis.compliance.series import RANKED_FIELDS, fields_of
from pqnet_central.exporters.annotations import EXTREMES, as_json, flag_sources
from pqnet_central.rules.model import Quantity as LimitedQuantity
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import Span
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, QuantityType, Unit, ValueType
from pqnet_schema.pqdif.model import Channel, FloatArray, Instrument, Observation, Series
from pqnet_schema.pqdif.quantities import FLAG_CHANNEL, IDENTIFIERS, PHASES, UNITS
from pqnet_schema.pqdif.writer import write_observations
from pqnet_schema.record_arrays import flatten
from pqnet_schema.record_columns import FLAG_SOURCES, OWN_OBSERVATION, RecordColumns
from pqnet_schema.records import QUANTITIES, Mark, Record, Wiring

_PHASE_IDS = {conductors: phase for phase, conductors in PHASES.items()}
_UNIT_IDS = {text: unit for unit, text in UNITS.items()} | {"": Unit.PER_UNIT}
_VALUE_TYPES = {"": ValueType.AVG, "_min": ValueType.MIN, "_max": ValueType.MAX}
_JUDGED_WITHOUT_IDENTIFIER = sorted(
    {*fields_of(get_args(LimitedQuantity)), *RANKED_FIELDS.values()}
    - {name + suffix for name in IDENTIFIERS for suffix in _VALUE_TYPES}
    - {"frequency_10s"}
)
_VOLTAGE_EVENTS = ("dip", "swell", "interruption")


def write_pqdif(
    file: BinaryIO,
    point: Point,
    records: Iterable[Record],
    events: Sequence[Event],
    *,
    created: datetime,
    context: RecordContext | None = None,
) -> None:
    """One observation for each week of records and for each event. Stamps are UTC and end their interval."""
    observations = chain(_trends(point, records, context), _events(point, events))
    write_observations(file, observations, name=f"{point.id}.pqd", created=created)


def _source(point: Point, simulated: bool) -> Instrument:
    return Instrument(point.id, "UTC", point.nominal_frequency, simulated)


def _trends(point: Point, records: Iterable[Record], context: RecordContext | None) -> Iterator[Observation]:
    def batch(record: Record) -> tuple[int, Wiring, bool]:
        return record.start.toordinal() // 7, record.wiring or point.wiring, record.origin == "simulation"

    for (_, wiring, simulated), group in groupby(records, key=batch):
        week = list(group)
        start = week[0].start
        ends = np.array([(record.end - start).total_seconds() for record in week])
        channels = [_flags(week, ends)]
        for name in IDENTIFIERS:
            channels += _channels(name, week, ends, wiring, point.nominal_voltage)
        yield Observation("Trends", start.replace(tzinfo=None), _source(point, simulated), tuple(channels))
        if context and (own := tuple(_own_channels(point, week, ends, context))):
            yield Observation(OWN_OBSERVATION, start.replace(tzinfo=None), _source(point, simulated), own)


def _own_channels(
    point: Point, records: list[Record], ends: FloatArray, context: RecordContext
) -> Iterator[Channel]:
    """What a verdict needs and PQDIF has no identifier for. Each channel's name says what it holds."""
    lengths = np.array([record.duration for record in records])

    def channel(
        name: str, values: FloatArray, times: FloatArray = ends, seconds: FloatArray = lengths
    ) -> Iterator[Channel]:
        if (known := ~np.isnan(values)).any():
            series = (
                Series(ValueType.VAL, Characteristic.NONE, Unit.NONE, values[known]),
                Series(ValueType.INTERVAL, Characteristic.NONE, Unit.SECONDS, seconds[known]),
            )
            yield Channel(name, QuantityType.TREND, Measured.NONE, Phase.NONE, times[known], series)

    hertz = flatten(records, [QUANTITIES["frequency_10s"]])
    times = (ends - lengths)[:, None] + 10.0 * np.arange(1, hertz.shape[1] + 1)
    yield from channel("frequency_10s", hertz.ravel(), times.ravel(), np.full(hertz.size, 10.0))
    for quantity in (QUANTITIES[name] for name in _JUDGED_WITHOUT_IDENTIFIER):
        for column, values in zip(quantity.columns, flatten(records, [quantity]).T, strict=True):
            yield from channel(column, values)
    for mark in Mark:
        yield from channel(
            f"mark: {mark}", np.where([mark in record.marks for record in records], 1.0, np.nan)
        )
    sources = np.array(
        flag_sources(RecordColumns.from_records(records, EXTREMES), context, point.nominal_voltage)
    )
    for source in FLAG_SOURCES:
        yield from channel(f"flag_source: {source}", np.where(sources == source, 1.0, np.nan))
    span = Span(records[0].start, records[-1].end)
    for name, items in (("doubts", context.doubts), ("exclusions", context.exclusions)):
        if text := as_json(item for item in items if item.overlaps(span)):
            yield from channel(f"{name}: {json.dumps(json.loads(text))}", np.ones(1), ends[:1], lengths[:1])


def _flags(records: list[Record], ends: FloatArray) -> Channel:
    flagged, lengths = np.array([(record.flagged, record.duration) for record in records], dtype=float).T
    series = (
        Series(ValueType.STATUS, Characteristic.STATUS, Unit.NONE, flagged),
        Series(ValueType.INTERVAL, Characteristic.NONE, Unit.SECONDS, lengths),
    )
    return Channel(FLAG_CHANNEL, QuantityType.TREND, Measured.STATUS, Phase.NONE, ends, series)


def _channels(
    name: str, records: list[Record], ends: FloatArray, wiring: Wiring, nominal: float
) -> Iterator[Channel]:
    """A channel for each phase and order. PQDIF has no null, so rows without a value are left out."""
    quantity = QUANTITIES[name]
    measured, characteristic = IDENTIFIERS[name]
    statistics = {
        value_type: flatten(records, [QUANTITIES[name + suffix]])
        for suffix, value_type in _VALUE_TYPES.items()
        if name + suffix in QUANTITIES
    }
    for index, column in enumerate(quantity.columns):
        phase, order = divmod(index, len(quantity.elements) or 1)
        conductors = (phase + 1, wiring if measured == Measured.VOLTAGE else "phase")
        # Statistics that fill the same rows share a channel.
        by_rows: dict[bytes, list[Series]] = {}
        for value_type, table in statistics.items():
            present = ~np.isnan(table[:, index])
            declared = nominal if name == "u_rms" else None
            series = Series(
                value_type, characteristic, _UNIT_IDS[quantity.unit], table[present, index], declared
            )
            if present.any():
                by_rows.setdefault(present.tobytes(), []).append(series)
        for rows, together in by_rows.items():
            yield Channel(
                column,
                QuantityType.TREND,
                measured,
                _PHASE_IDS[conductors] if quantity.per_phase else Phase.TOTAL,
                ends if all(rows) else ends[np.frombuffer(rows, dtype=bool)],
                tuple(together),
                group=order if quantity.elements else None,
            )


def _events(point: Point, events: Sequence[Event]) -> Iterator[Observation]:
    for event in events:
        if event.kind not in _VOLTAGE_EVENTS or event.extreme_voltage is None:
            continue
        magnitude, duration = np.array([[event.extreme_voltage], [event.duration]])
        series = (
            Series(ValueType.VAL, Characteristic.RMS, Unit.VOLTS, magnitude, point.nominal_voltage),
            Series(ValueType.DURATION, Characteristic.NONE, Unit.SECONDS, duration),
        )
        # An interruption is of the whole supply.
        named = (
            []
            if event.kind == "interruption"
            else [_PHASE_IDS[phase, point.wiring] for phase in event.phases]
        )
        channels = tuple(
            Channel(
                f"Events {Phase(phase).name}",
                QuantityType.EVENT_LIST,
                Measured.VOLTAGE,
                phase,
                np.zeros(1),
                series,
            )
            for phase in named or [Phase.TOTAL]
        )
        source = _source(point, event.origin == "simulation")
        yield Observation(event.kind.capitalize(), event.start.replace(tzinfo=None), source, channels)
