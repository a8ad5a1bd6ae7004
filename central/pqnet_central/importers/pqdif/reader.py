"""Read the trends and events of a PQDIF file."""

from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey, impossible
from pqnet_central.importers.intervals import StampConvention, StampedRows, to_trends, usual_step
from pqnet_central.importers.local_time import choose_zone, stated_zone, to_utc
from pqnet_central.importers.options import ImportOptions, Stamps
from pqnet_central.importers.pqdif.channels import interpret
from pqnet_central.importers.pqdif.events import is_event_channel, read_profiles
from pqnet_central.importers.reading import ColumnReport, Measurements, ParsedFile, RmsProfile
from pqnet_central.importers.trend import FloatArray, check_size
from pqnet_central.importers.units import settle_harmonic_units
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.ids import Measured, QuantityType, ValueType
from pqnet_schema.pqdif.model import Channel, Instrument, Observation
from pqnet_schema.pqdif.observations import read_observations
from pqnet_schema.pqdif.quantities import FLAG_CHANNEL

_LAST_SECOND = 4.1e9  # about the year 2100
_Pieces = list[tuple[FloatArray, FloatArray]]  # stamps and values, one pair from each observation


@dataclass
class _Gathered:
    """One instrument's channels, joined across observations. Times are still on its own clock."""

    source: Instrument
    series: dict[ColumnKey, _Pieces] = field(default_factory=dict)
    names: dict[ColumnKey, str] = field(default_factory=dict)
    flags: _Pieces = field(default_factory=list)
    lengths: _Pieces = field(default_factory=list)
    captures: list[list[RmsProfile]] = field(default_factory=list)
    values: int = 0


def read_pqdif(path: Path, options: ImportOptions) -> ParsedFile:
    reading = ParsedFile(path.name, "PQDIF")
    instruments: dict[str, _Gathered] = {}
    others: dict[str, ColumnReport] = {}
    for observation in read_observations(path, reading.warn):
        gathered = instruments.setdefault(observation.source.name, _Gathered(observation.source))
        for report in _gather(observation, gathered, options, reading):
            others.setdefault(report.name, report)
    for name, gathered in instruments.items():
        if gathered.series or gathered.captures:
            reading.sources[name] = _measurements(gathered, options, reading)
    if not reading.sources:
        raise InputError(
            f"{path.name}: holds no trend or event that pqnet knows; for waveforms use pqnet measure"
        )
    named = {name for gathered in instruments.values() for name in gathered.names.values()}
    reading.columns += [report for name, report in others.items() if name not in named]
    return reading


def _gather(
    observation: Observation, gathered: _Gathered, options: ImportOptions, reading: ParsedFile
) -> list[ColumnReport]:
    """Take what an observation holds, and report on its channels that are not trends."""
    reports, profiles = [], []
    clocks: dict[int, FloatArray] = {}
    for channel in observation.channels:
        gathered.values += sum(series.values.size for series in channel.series)
        check_size(observation.place, gathered.values, 1)
        role = None
        if channel.quantity_type == QuantityType.WAVEFORM:
            reading.note("Waveform captures are not imported; pqnet measure reads them.")
        elif not options.skips(channel.name) and channel.times.size:
            if id(channel.times) not in clocks:
                clocks[id(channel.times)] = _clock(observation, channel)
            clock = clocks[id(channel.times)]
            if is_event_channel(channel):
                found = read_profiles(channel, clock, observation.place)
                profiles += found
                role = "events" if found else None
            elif channel.quantity_type in (QuantityType.TREND, QuantityType.PHASOR):
                role = _gather_trend(observation, channel, clock, gathered, options, reading)
        reports.append(ColumnReport(channel.name, role or "not imported", used=role is not None))
    if profiles:
        gathered.captures.append(profiles)
    return reports


def _clock(observation: Observation, channel: Channel) -> FloatArray:
    clock: FloatArray = observation.start.replace(tzinfo=UTC).timestamp() + channel.times
    if not np.all((clock > 0) & (clock < _LAST_SECOND)):
        raise InputError(f"{observation.place}: expected times from 1970 to 2099 in channel {channel.name!r}")
    return clock


def _gather_trend(
    observation: Observation,
    channel: Channel,
    clock: FloatArray,
    gathered: _Gathered,
    options: ImportOptions,
    reading: ParsedFile,
) -> str | None:
    where = f"{observation.place}, channel {channel.name!r}"

    def piece(values: FloatArray) -> tuple[FloatArray, FloatArray]:
        if len(values) != len(clock):
            raise InputError(f"{where}: expected a value for each of {len(clock)} times, found {len(values)}")
        return clock, values

    if channel.measured == Measured.STATUS and "flag" in channel.name.lower():
        if flags := channel.find(ValueType.STATUS, ValueType.VAL, ValueType.MAX):
            gathered.flags.append(piece(flags.values))
        if channel.name == FLAG_CHANNEL and (lengths := channel.find(ValueType.INTERVAL)):
            if not np.all((lengths.values > 0) & (lengths.values < 1e8)):
                raise InputError(f"{where}: expected lengths of intervals in seconds")
            gathered.lengths.append(piece(lengths.values))
        return "flag" if flags else None
    fundamental = observation.source.nominal_frequency or options.nominal_frequency
    if channel.frequency and not fundamental:
        reading.warn("The file states no nominal frequency; spectral lines need --nominal-frequency.")
    for meaning, values in interpret(channel, fundamental):
        first = gathered.names.setdefault(meaning, channel.name)
        if first != channel.name:
            if meaning.phase:
                reading.warn(f"{channel.name!r} repeats {first!r} and was left out (--skip-column chooses).")
            continue
        if (wrong := impossible(meaning, values)).any():
            raise InputError(f"{where}: {values[wrong][0]:g} is not a possible value of {meaning.label}")
        gathered.series.setdefault(meaning, []).append(piece(values))
    return None


def _joined(pieces: _Pieces) -> tuple[FloatArray, FloatArray]:
    return np.concatenate([clock for clock, _ in pieces]), np.concatenate([values for _, values in pieces])


def _measurements(gathered: _Gathered, options: ImportOptions, reading: ParsedFile) -> Measurements:
    source = gathered.source
    stated = stated_zone(source.time_zone)
    if source.time_zone and not stated:
        reading.warn(f"The file's time zone, {source.time_zone!r}, is not one that pqnet knows.")
    zone = choose_zone(reading, stated, source.name, options)
    convention = _convention(gathered)
    trends = []
    for clock, values in _by_time_axis(gathered):
        names = [gathered.names[meaning] for meaning in values]
        values = settle_harmonic_units(values, options, reading)
        reading.columns += [
            ColumnReport.of_values(n, *item) for n, item in zip(names, values.items(), strict=True)
        ]
        flags, lengths = (_looked_up(pieces, clock) for pieces in (gathered.flags, gathered.lengths))
        rows = StampedRows(
            reading.file,
            to_utc(clock, zone, options, lambda _: reading.file),
            values,
            None if flags is None else np.nan_to_num(flags) != 0,
            durations=None if lengths is None or np.isnan(lengths).any() else lengths,
        )
        trends += to_trends(rows, convention, options, reading)
    if source.simulated:
        trends = [replace(trend, origin="simulation") for trend in trends]
    captures = [[_in_utc(profile, zone, options, reading) for profile in each] for each in gathered.captures]
    return Measurements(trends, captures, stated, source.nominal_frequency)


def _by_time_axis(gathered: _Gathered) -> list[tuple[FloatArray, dict[ColumnKey, FloatArray]]]:
    groups: dict[bytes, tuple[FloatArray, dict[ColumnKey, FloatArray]]] = {}
    for meaning, pieces in gathered.series.items():
        clock, values = _joined(pieces)
        groups.setdefault(clock.tobytes(), (clock, {}))[1][meaning] = values
    return list(groups.values())


def _looked_up(pieces: _Pieces, clock: FloatArray) -> FloatArray | None:
    """The values of another channel at these stamps."""
    if not pieces:
        return None
    stamps, values = _joined(pieces)
    order = np.argsort(stamps)
    nearest = order[np.searchsorted(stamps[order], clock - 1e-3).clip(max=len(stamps) - 1)]
    return np.where(np.abs(stamps[nearest] - clock) <= 1e-3, values[nearest], np.nan)


def _in_utc(profile: RmsProfile, zone: tzinfo, options: ImportOptions, reading: ParsedFile) -> RmsProfile:
    shift = (
        to_utc(profile.starts[:1], zone, options, lambda _: f"{reading.file}, an event")[0]
        - profile.starts[0]
    )
    return replace(profile, starts=profile.starts + shift, ends=profile.ends + shift)


def _convention(gathered: _Gathered) -> StampConvention:
    """PQDIF does not say which end it stamps, but a dip reappears as the minimum of the row that holds it."""
    if gathered.lengths:
        return StampConvention("end", "as pqnet writes PQDIF", certain=True)
    votes: Counter[Stamps] = Counter()
    minima = {
        meaning: _joined(pieces)
        for meaning, pieces in gathered.series.items()
        if meaning.quantity == "u_rms_min"
    }
    profiles = [profile for capture in gathered.captures for profile in capture if not profile.listed]
    for meaning, (clock, lowest) in minima.items():
        step = usual_step(clock) or 0
        for profile in [c for c in profiles if (c.phase, c.wiring) == (meaning.phase, meaning.wiring)][:50]:
            after = clock - profile.starts[profile.lowest.argmin()]
            matches = after[(np.abs(after) < step) & np.isclose(lowest, profile.lowest.min(), rtol=1e-3)]
            if len(matches) == 1:
                votes["end" if matches[0] > 0 else "start"] += 1
    if len(votes) == 1 and votes.total() >= 3:
        return StampConvention(next(iter(votes)), "as the minima around its events show")
    return StampConvention("end", "assumed, as in IEC 61000-4-30; --stamps start if not")
