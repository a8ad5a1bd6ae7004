"""A logged series of RMS voltages, one every cycle or so, as input to the flickermeter."""

from dataclasses import dataclass

import numpy as np

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.parts import find_named
from pqnet_edge.sources.recording import FloatArray, Recording
from pqnet_edge.sources.setup.names import phase_sets, quantities
from pqnet_schema.errors import InputError

MAX_VALUES = 10_000_000  # a channel: two days of cycles


@dataclass(frozen=True)
class RmsLog:
    names: list[str]
    interval: float
    values: FloatArray  # phases x values, with NaN where none was logged


def read_rms_log(recording: Recording, options: RecordingOptions) -> RmsLog:
    name, rate = recording.path.name, recording.rate
    length = round(recording.seconds * rate) + 1
    if length > MAX_VALUES:
        raise InputError(
            f"{name}: {length} RMS values a channel, and the limit is {MAX_VALUES}; split the file"
        )
    channels = _voltage_channels(recording, options)
    values = np.full((len(channels), length), np.nan)
    for block in recording.blocks(channels):
        places = np.rint((block.offset + np.arange(block.values.shape[1]) / block.rate) * rate).astype(int)
        values[:, np.clip(places, 0, length - 1)] = block.values
    if (values < 0).any():
        raise InputError(f"{name} holds negative voltages, so they are no RMS values; leave out --cycle-rms")
    return RmsLog([recording.channels[index].name for index in channels], 1 / rate, values[:, :-1])


def _voltage_channels(recording: Recording, options: RecordingOptions) -> list[int]:
    names, name = [channel.name for channel in recording.channels], recording.path.name
    if options.voltage:
        return [find_named(names, wanted, "channel", name) for wanted in options.voltage]
    kinds = quantities(recording.channels)
    voltages = [index for index, kind in enumerate(kinds) if kind == "voltage"]
    voltages = voltages or [index for index, kind in enumerate(kinds) if kind is None]
    if sets := phase_sets(recording.channels, voltages):
        return list(sets[0].indices)
    if len(voltages) != 1:
        raise InputError(
            f"{name}: name the channels of RMS voltage with --voltage; `pqnet inspect` lists them"
        )
    return voltages
