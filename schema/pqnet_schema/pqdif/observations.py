"""Read the observations of a PQDIF file, each joined with its data source and monitor settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.container import FileRecord, faults_at, read_records
from pqnet_schema.pqdif.elements import Collection, MalformedError
from pqnet_schema.pqdif.ids import SIMULATED_SOURCE, Characteristic, Tag, Unit, ValueType
from pqnet_schema.pqdif.model import Channel, FloatArray, Instrument, Observation, Series
from pqnet_schema.pqdif.series import PLAIN, SeriesDecoder

MAX_CHANNELS = 20_000  # defined by one source, or present in one observation
MAX_FILE_VALUES = 256_000_000

_TRANSDUCED_UNITS = (Unit.VOLTS, Unit.AMPS, Unit.VA, Unit.WATTS, Unit.VARS)
_NO_VALUES: FloatArray = np.empty(0)


@dataclass(frozen=True)
class _Definition:
    """A channel with no values yet."""

    channel: Channel
    methods: tuple[int, ...]


@dataclass(frozen=True)
class _Instrument:
    source: Instrument
    definitions: list[_Definition]
    corrections: dict[int, tuple[float, float]]  # gain and offset by channel definition


def read_observations(path: Path, warn: Callable[[str], None] = lambda _: None) -> Iterator[Observation]:
    """Each observation in file order, one in memory at a time. `warn` hears of doubts that stop nothing."""
    try:
        with path.open("rb") as file:
            yield from _observations(read_records(file, path.name, warn))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _observations(records: Iterator[FileRecord]) -> Iterator[Observation]:
    instrument, values = None, 0
    for record in records:
        # Corrupt numbers may overflow; whoever uses a series checks that it is finite.
        with faults_at(record.place), np.errstate(all="ignore"):
            if record.kind == Tag.REC_DATA_SOURCE:
                instrument = _read_source(record.body)
            elif record.kind == Tag.REC_MONITOR_SETTINGS and instrument:
                instrument = _apply_settings(instrument, record.body)
            if record.kind != Tag.REC_OBSERVATION:
                continue
            if instrument is None:
                raise MalformedError("expected a data source before the first observation")
            observation, count = _read_observation(record, instrument)
            values += count
            if values > MAX_FILE_VALUES:
                raise MalformedError(f"the file has more than the limit of {MAX_FILE_VALUES:,} values")
        yield observation


def _channels(body: Collection, list_tag: Tag, item_tag: Tag) -> list[Collection]:
    channels = body.children(list_tag, item_tag)
    if len(channels) > MAX_CHANNELS:
        raise MalformedError(f"it has {len(channels):,} channels; the limit is {MAX_CHANNELS:,}")
    return channels


def _read_source(body: Collection) -> _Instrument:
    simulated = body.guid(Tag.DATA_SOURCE_TYPE_ID) == SIMULATED_SOURCE
    name, zone, serial = map(body.text, (Tag.NAME_DS, Tag.TIME_ZONE_DS, Tag.SERIAL_NUMBER_DS))
    source = Instrument(name, zone, simulated=simulated, serial=serial)
    channels = _channels(body, Tag.CHANNEL_DEFNS, Tag.ONE_CHANNEL_DEFN)
    return _Instrument(source, [_read_definition(channel) for channel in channels], {})


def _read_definition(definition: Collection) -> _Definition:
    items = definition.children(Tag.SERIES_DEFNS, Tag.ONE_SERIES_DEFN)
    series = tuple(
        Series(
            value_type=item.guid(Tag.VALUE_TYPE_ID),
            characteristic=item.guid(Tag.QUANTITY_CHARACTERISTIC_ID) or Characteristic.NONE,
            unit=item.integer(Tag.QUANTITY_UNITS_ID) or 0,
            values=_NO_VALUES,
            nominal=item.number(Tag.SERIES_NOMINAL_QUANTITY) or None,
        )
        for item in items
    )
    channel = Channel(
        name=definition.text(Tag.CHANNEL_NAME),
        quantity_type=definition.guid(Tag.QUANTITY_TYPE_ID),
        measured=definition.integer(Tag.QUANTITY_MEASURED_ID) or 0,
        phase=definition.integer(Tag.PHASE_ID) or 0,
        times=_NO_VALUES,
        series=series,
    )
    return _Definition(channel, tuple(item.integer(Tag.STORAGE_METHOD_ID) or PLAIN for item in items))


def _apply_settings(instrument: _Instrument, body: Collection) -> _Instrument:
    calibrated, transduced = body.integer(Tag.USE_CALIBRATION), body.integer(Tag.USE_TRANSDUCER)
    corrections = {}
    for setting in _channels(body, Tag.CHANNEL_SETTINGS_ARRAY, Tag.ONE_CHANNEL_SETTING):
        system, monitor = setting.number(Tag.XD_SYSTEM_SIDE_RATIO), setting.number(Tag.XD_MONITOR_SIDE_RATIO)
        ratio = system / monitor if transduced and system and monitor else 1.0
        gain = (calibrated and setting.number(Tag.CAL_RATIO)) or 1.0
        offset = (calibrated and setting.number(Tag.CAL_OFFSET)) or 0.0
        index = setting.integer(Tag.CHANNEL_DEFN_IDX)
        if index is not None and (gain * ratio, offset) != (1, 0):
            corrections[index] = (gain * ratio, offset * ratio)
    source = replace(instrument.source, nominal_frequency=body.number(Tag.NOMINAL_FREQUENCY) or None)
    return _Instrument(source, instrument.definitions, corrections)


def _read_observation(record: FileRecord, instrument: _Instrument) -> tuple[Observation, int]:
    start = record.body.time(Tag.TIME_START)
    if start is None:
        raise MalformedError("expected the observation's start time")
    instances = _channels(record.body, Tag.CHANNEL_INSTANCES, Tag.ONE_CHANNEL_INST)
    series = [instance.children(Tag.SERIES_INSTANCES, Tag.ONE_SERIES_INSTANCE) for instance in instances]
    decoder = SeriesDecoder(series, start)
    channels = tuple(
        _read_channel(*pair, instrument, decoder) for pair in zip(instances, series, strict=True)
    )
    name = record.body.text(Tag.OBSERVATION_NAME)
    return Observation(name, start, instrument.source, channels, record.place), decoder.count


def _read_channel(
    instance: Collection, items: list[Collection], instrument: _Instrument, decoder: SeriesDecoder
) -> Channel:
    index = instance.integer(Tag.CHANNEL_DEFN_IDX)
    if index is None or not 0 <= index < len(instrument.definitions):
        raise MalformedError(
            f"a channel uses definition {index}, but the source has {len(instrument.definitions)}"
        )
    definition = instrument.definitions[index]
    times, series = _NO_VALUES, []
    # An instance may leave out trailing series of its definition.
    for item, declared, method in zip(items, definition.channel.series, definition.methods, strict=False):
        values, unit = decoder.values(item, method), declared.unit
        if unit == Unit.CYCLES:
            decoder.spend(values.size)
            values, unit = values / _cycles_per_second(instrument.source), Unit.SECONDS
        elif unit in _TRANSDUCED_UNITS and index in instrument.corrections:
            decoder.spend(values.size)
            gain, offset = instrument.corrections[index]
            values = values * gain + offset
        if declared.value_type == ValueType.TIME:
            times = values
        else:
            nominal = item.number(Tag.SERIES_BASE_QUANTITY) or declared.nominal
            series.append(Series(declared.value_type, declared.characteristic, unit, values, nominal))
    group, frequency = instance.integer(Tag.CHANNEL_GROUP_ID), instance.number(Tag.CHANNEL_FREQUENCY)
    return replace(definition.channel, times=times, series=tuple(series), group=group, frequency=frequency)


def _cycles_per_second(source: Instrument) -> float:
    if source.nominal_frequency is None:
        raise MalformedError(
            "a series counts cycles, so the monitor settings should state the nominal frequency"
        )
    return source.nominal_frequency
