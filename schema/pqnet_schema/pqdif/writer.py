"""Write observations as a PQDIF 1.5 file."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import BinaryIO

from pqnet_schema.pqdif.container import RECORD_LEVEL, ZLIB, write_records
from pqnet_schema.pqdif.elements import Collection, Value, guid, scalar, string, timestamp, vector
from pqnet_schema.pqdif.ids import (
    MEASURED_SOURCE,
    SIMULATED_SOURCE,
    Characteristic,
    Physical,
    QuantityType,
    Tag,
    Unit,
    ValueType,
)
from pqnet_schema.pqdif.model import Channel, Instrument, Observation, Series
from pqnet_schema.pqdif.series import PLAIN

_VERSION = (1, 5, 1, 5)
_TRIGGERED_BY_CHANNEL, _PERIODIC = 1, 2
_Entry = tuple[str, Collection | Value]


def write_observations(
    file: BinaryIO, observations: Iterable[Observation], *, name: str, created: datetime
) -> None:
    """Write a compressed file. Consecutive observations of one source share its data source record."""
    write_records(file, _records(observations, name, created))


def _records(
    observations: Iterable[Observation], name: str, created: datetime
) -> Iterator[tuple[Tag, Collection]]:
    yield Tag.CONTAINER, _container(name, created)
    for source, group in groupby(observations, key=lambda observation: observation.source):
        members = list(group)
        definitions = {_identity(channel): channel for member in members for channel in member.channels}
        indices = {identity: index for index, identity in enumerate(definitions)}
        effective = min(member.start for member in members)
        yield Tag.REC_DATA_SOURCE, _source(source, list(definitions.values()), effective)
        yield Tag.REC_MONITOR_SETTINGS, _settings(source, len(definitions), effective)
        for member in members:
            yield Tag.REC_OBSERVATION, _observation(member, indices, created)


def _identity(channel: Channel) -> Hashable:
    series = tuple((s.value_type, s.characteristic, s.unit, s.nominal) for s in channel.series)
    return channel.name, channel.quantity_type, channel.measured, channel.phase, series


def _unsigned(number: int) -> Value:
    return scalar(Physical.UNSIGNED4, number)


def _optional(tag: Tag, physical: Physical, number: float | None) -> list[_Entry]:
    return [] if number is None else [(tag, scalar(physical, number))]


def _list(item_tag: Tag, items: Iterable[Sequence[_Entry]]) -> Collection:
    return Collection([(item_tag, Collection(item)) for item in items])


def _container(name: str, created: datetime) -> Collection:
    return Collection(
        [
            (Tag.VERSION_INFO, vector(Physical.UNSIGNED4, _VERSION)),
            (Tag.FILE_NAME, string(name)),
            (Tag.CREATION, timestamp(created)),
            (Tag.APPLICATION, string("pqnet")),
            (Tag.COMPRESSION_STYLE_ID, _unsigned(RECORD_LEVEL)),
            (Tag.COMPRESSION_ALGORITHM_ID, _unsigned(ZLIB)),
        ]
    )


def _source(source: Instrument, channels: list[Channel], effective: datetime) -> Collection:
    return Collection(
        [
            (Tag.DATA_SOURCE_TYPE_ID, guid(SIMULATED_SOURCE if source.simulated else MEASURED_SOURCE)),
            (Tag.NAME_DS, string(source.name)),
            (Tag.TIME_ZONE_DS, string(source.time_zone)),
            (Tag.EFFECTIVE, timestamp(effective)),
            (Tag.CHANNEL_DEFNS, _list(Tag.ONE_CHANNEL_DEFN, map(_channel_definition, channels))),
        ]
    )


def _channel_definition(channel: Channel) -> list[_Entry]:
    time_axis = Series(ValueType.TIME, Characteristic.NONE, Unit.SECONDS, channel.times)
    return [
        (Tag.CHANNEL_NAME, string(channel.name)),
        (Tag.PHASE_ID, _unsigned(channel.phase)),
        (Tag.QUANTITY_TYPE_ID, guid(channel.quantity_type)),
        (Tag.QUANTITY_MEASURED_ID, _unsigned(channel.measured)),
        (Tag.SERIES_DEFNS, _list(Tag.ONE_SERIES_DEFN, map(_series_definition, (time_axis, *channel.series)))),
    ]


def _series_definition(series: Series) -> list[_Entry]:
    return [
        (Tag.VALUE_TYPE_ID, guid(series.value_type)),
        (Tag.QUANTITY_UNITS_ID, _unsigned(series.unit)),
        (Tag.QUANTITY_CHARACTERISTIC_ID, guid(series.characteristic)),
        (Tag.STORAGE_METHOD_ID, _unsigned(PLAIN)),
        *_optional(Tag.SERIES_NOMINAL_QUANTITY, Physical.REAL8, series.nominal),
    ]


def _settings(source: Instrument, channel_count: int, effective: datetime) -> Collection:
    channels = ([(Tag.CHANNEL_DEFN_IDX, _unsigned(index))] for index in range(channel_count))
    return Collection(
        [
            (Tag.EFFECTIVE, timestamp(effective)),
            (Tag.TIME_INSTALLED, timestamp(effective)),
            (Tag.USE_CALIBRATION, scalar(Physical.BOOLEAN4, 0)),
            (Tag.USE_TRANSDUCER, scalar(Physical.BOOLEAN4, 0)),
            *_optional(Tag.NOMINAL_FREQUENCY, Physical.REAL8, source.nominal_frequency),
            (Tag.CHANNEL_SETTINGS_ARRAY, _list(Tag.ONE_CHANNEL_SETTING, channels)),
        ]
    )


def _observation(observation: Observation, indices: dict[Hashable, int], created: datetime) -> Collection:
    owners: dict[bytes, int] = {}  # each time axis is stored once, by the first channel that has it
    instances = []
    for position, channel in enumerate(observation.channels):
        owner = owners.setdefault(channel.times.tobytes(), position)
        instances.append(
            _channel_instance(channel, indices[_identity(channel)], None if owner == position else owner)
        )
    periodic = all(channel.quantity_type == QuantityType.TREND for channel in observation.channels)
    return Collection(
        [
            (Tag.OBSERVATION_NAME, string(observation.name)),
            (Tag.TIME_CREATE, timestamp(created)),
            (Tag.TIME_START, timestamp(observation.start)),
            (Tag.TRIGGER_METHOD_ID, _unsigned(_PERIODIC if periodic else _TRIGGERED_BY_CHANNEL)),
            *([] if periodic else [(Tag.TIME_TRIGGERED, timestamp(observation.start))]),
            (Tag.CHANNEL_INSTANCES, _list(Tag.ONE_CHANNEL_INST, instances)),
        ]
    )


def _channel_instance(channel: Channel, definition: int, time_owner: int | None) -> list[_Entry]:
    time_axis: list[_Entry] = (
        [(Tag.SERIES_VALUES, vector(Physical.REAL8, channel.times))]
        if time_owner is None
        else [
            (Tag.SERIES_SHARE_CHANNEL_IDX, _unsigned(time_owner)),
            (Tag.SERIES_SHARE_SERIES_IDX, _unsigned(0)),
        ]
    )
    values = ([(Tag.SERIES_VALUES, vector(Physical.REAL8, series.values))] for series in channel.series)
    return [
        (Tag.CHANNEL_DEFN_IDX, _unsigned(definition)),
        *_optional(Tag.CHANNEL_GROUP_ID, Physical.INTEGER2, channel.group),
        *_optional(Tag.CHANNEL_FREQUENCY, Physical.REAL8, channel.frequency),
        (Tag.SERIES_INSTANCES, _list(Tag.ONE_SERIES_INSTANCE, [time_axis, *values])),
    ]
