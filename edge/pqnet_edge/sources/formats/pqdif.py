"""Waveforms in a PQDIF file. Each observation that holds some is a recording of its own."""

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.parts import choose_part
from pqnet_edge.sources.recording import AnalogChannel, FloatArray, Recording, Run, block_length
from pqnet_edge.sources.timeline import SampleTimes
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif import model
from pqnet_schema.pqdif.container import is_pqdif
from pqnet_schema.pqdif.ids import Measured, Phase, QuantityType, Unit, ValueType
from pqnet_schema.pqdif.observations import read_observations

_UNITS: dict[int, str] = {Unit.VOLTS: "V", Unit.AMPS: "A", Unit.PER_UNIT: "pu", Unit.PERCENT: "%"}
_IMPLIED_UNITS: dict[int, str] = {Measured.VOLTAGE: "V", Measured.CURRENT: "A"}
_PHASES: dict[int, str] = {phase: phase.name for phase in Phase if phase != Phase.NONE}

Waveforms = list[tuple[model.Channel, model.Series]]

sniff = is_pqdif


def read(path: Path, options: RecordingOptions) -> Recording:
    doubts: list[str] = []
    names = [
        f"{each.start:%Y-%m-%d %H:%M:%S} {each.name}".strip()
        for each, _ in _observations(path, doubts.append)
    ]
    if not names:
        raise InputError(f"{path.name} holds no waveforms; `pqnet import` reads its trends and events")
    number, notes = choose_part(names, options.part, "waveform observation", path.name)
    observation, waveforms = _numbered(path, number)
    times = waveforms[0][0].times
    if not abs(times[0]) < 1e8:
        raise InputError(f"{observation.place}: its first sample is {times[0]:g} s from its start")
    timeline = SampleTimes(observation.place)
    if not options.rate:
        timeline.add(times)
    return Recording(
        path=path,
        format="PQDIF",
        channels=tuple(_channel(*waveform, times[0]) for waveform in waveforms),
        runs=(Run(0, options.rate, len(times)),) if options.rate else timeline.runs(),
        read=partial(_samples, path, number),
        start=observation.start + timedelta(seconds=times[0]),
        station=observation.source.name,
        line_frequency=observation.source.nominal_frequency,
        notes=(*notes, *doubts),
    )


def _observations(
    path: Path, warn: Callable[[str], None] = lambda text: None
) -> Iterator[tuple[model.Observation, Waveforms]]:
    """Each with its longest waveforms, which share one time axis but for a skew."""
    for observation in read_observations(path, warn):
        found = [
            (channel, series)
            for channel in observation.channels
            if channel.quantity_type == QuantityType.WAVEFORM
            and (series := channel.find(ValueType.VAL, ValueType.INST))
            and len(channel.times) == len(series.values) > 1
        ]
        if found:
            axis = max((channel.times for channel, _ in found), key=len)
            yield observation, [each for each in found if _same_axis(each[0].times, axis)]


def _same_axis(times: FloatArray, axis: FloatArray) -> bool:
    with np.errstate(all="ignore"):
        return times is axis or (len(times) == len(axis) and bool(np.abs(times - axis).max() <= 0.02))


def _numbered(path: Path, number: int) -> tuple[model.Observation, Waveforms]:
    for found in islice(_observations(path), number, None):
        return found
    raise InputError(f"{path.name} changed while it was read")


def _channel(channel: model.Channel, series: model.Series, first_time: float) -> AnalogChannel:
    unit = _UNITS.get(series.unit) or _IMPLIED_UNITS.get(channel.measured, "")
    return AnalogChannel(
        channel.name, unit, _PHASES.get(channel.phase, ""), skew=float(channel.times[0] - first_time)
    )


def _samples(path: Path, number: int, channels: Sequence[int]) -> Iterator[FloatArray]:
    waveforms = _numbered(path, number)[1]
    length = block_length(len(channels))
    for first in range(0, len(waveforms[0][1].values), length):
        yield np.array([waveforms[index][1].values[first : first + length] for index in channels])
