"""Read the trends and events of a PQDIF file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np

from pqnet_central.importers.annotations import OwnObservations
from pqnet_central.importers.column_keys import POWERS, ColumnKey, impossible
from pqnet_central.importers.intervals import (
    BOTH_ENDS,
    StampConvention,
    StampedRows,
    shared_convention,
    to_trends,
    usual_step,
)
from pqnet_central.importers.local_time import choose_zone, stated_zone, to_utc
from pqnet_central.importers.options import ImportOptions, Stamps
from pqnet_central.importers.pqdif.channels import ChannelValues, interpret, quantity_of
from pqnet_central.importers.pqdif.events import is_event_channel, read_profiles
from pqnet_central.importers.pqdif.waveforms import Samples, captured_samples, waveform_profiles
from pqnet_central.importers.reading import ColumnReport, Measurements, ParsedFile, RmsProfile
from pqnet_central.importers.row_shapes import both_ends
from pqnet_central.importers.trend import FloatArray, check_size
from pqnet_central.importers.units import Column, ColumnGroup, settle_units
from pqnet_central.importers.vendors.headings import NO_PLACE
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import InputError
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, QuantityType, ValueType
from pqnet_schema.pqdif.model import Channel, Instrument, Observation
from pqnet_schema.pqdif.observations import read_observations
from pqnet_schema.pqdif.quantities import FLAG_CHANNEL, PHASES
from pqnet_schema.records import QUANTITIES
from pqnet_schema.text import file_name

_LAST_SECOND = 4.1e9  # about the year 2100
_TRENDS = (QuantityType.TREND, QuantityType.PHASOR)
_Pieces = list[tuple[FloatArray, FloatArray]]  # stamps and values, one pair from each observation


@dataclass
class _Series:
    read: ChannelValues  # of the first observation
    pieces: _Pieces = field(default_factory=list)


@dataclass
class _Gathered:
    """One instrument's channels, joined across observations. Times are still on its own clock."""

    source: Instrument
    series: dict[tuple[ColumnKey, str], _Series] = field(default_factory=dict)  # by meaning and name
    others: dict[str, tuple[Channel, str | None]] = field(default_factory=dict)  # by name, with their role
    flags: _Pieces = field(default_factory=list)
    lengths: _Pieces = field(default_factory=list)
    captures: list[list[RmsProfile]] = field(default_factory=list)
    waveforms: dict[float, list[tuple[Channel, Samples]]] = field(default_factory=dict)  # by their start
    values: int = 0


def read_pqdif(path: Path, options: ImportOptions) -> ParsedFile:
    reading = ParsedFile(file_name(path), "PQDIF")
    instruments: dict[str, _Gathered] = {}
    own = OwnObservations(file_name(path))
    for observation in read_observations(path, reading.warn):
        if own.take(observation):
            continue
        gathered = instruments.setdefault(observation.source.name, _Gathered(observation.source))
        _gather(observation, gathered, options, reading)
    for name, gathered in instruments.items():
        hertz = gathered.source.nominal_frequency or options.nominal_frequency
        captures = (waveform_profiles(*capture, hertz) for capture in gathered.waveforms.items())
        gathered.captures += filter(None, captures)
        if gathered.series or gathered.captures:
            reading.sources[name] = _measurements(gathered, options, reading)
    own.add_to(reading)
    if not reading.sources:
        raise InputError(
            f"{path.name}: holds no trend or event that pqnet knows; for waveforms use pqnet measure"
        )
    for gathered in instruments.values():
        reading.columns += _other_channels(gathered, {report.name for report in reading.columns})
    if count := sum(len(gathered.waveforms) for gathered in instruments.values()):
        reading.note(
            f"Of the captured waveforms ({count:,}), those with a dip, swell or interruption are stored with "
            "it; pqnet measure reads all."
        )
    return reading


def _gather(
    observation: Observation, gathered: _Gathered, options: ImportOptions, reading: ParsedFile
) -> None:
    profiles = []
    clocks: dict[int, FloatArray] = {}
    for channel in observation.channels:
        gathered.values += sum(series.values.size for series in channel.series)
        check_size(observation.place, gathered.values, 1)
        role = None
        if not options.skips(channel.name) and channel.times.size:
            if id(channel.times) not in clocks:
                clocks[id(channel.times)] = _clock(observation, channel)
            clock = clocks[id(channel.times)]
            if channel.quantity_type == QuantityType.WAVEFORM:
                if samples := captured_samples(channel):
                    start = observation.start.replace(tzinfo=UTC).timestamp()
                    gathered.waveforms.setdefault(start, []).append((channel, samples))
                    role = "waveforms"
            elif is_event_channel(channel):
                found = read_profiles(channel, clock, observation.place)
                profiles += found
                role = "events" if found else None
            elif channel.quantity_type in _TRENDS:
                role = _gather_trend(observation, channel, clock, gathered, options, reading)
        if role or channel.name not in gathered.others or not gathered.others[channel.name][0].times.size:
            gathered.others[channel.name] = channel, role
    if profiles:
        gathered.captures.append(profiles)


def _other_channels(gathered: _Gathered, reported: set[str]) -> Iterator[ColumnReport]:
    """An unread channel is of no concern if its identifiers are not a record's, or are read already."""
    read = {(meaning.quantity, meaning.phase) for meaning, _ in gathered.series}
    for name, (channel, role) in gathered.others.items():
        if name in reported:
            continue
        if role:
            yield ColumnReport(name, role, used=True)
            continue
        phase = PHASES.get(channel.phase, (None, None))[0]
        held = {quantity_of(channel, series) for series in channel.series} - {None}
        missed = {each for each in held if (each, phase) not in read or str(each).endswith("harmonics")}
        unknown = not held and all(series.characteristic == Characteristic.NONE for series in channel.series)
        is_trend = channel.quantity_type in _TRENDS and not is_event_channel(channel)
        beside = channel.phase not in (*PHASES, Phase.NONE) and held <= {each for each, _ in read}
        beyond = channel.group is not None and channel.group >= len(QUANTITIES["u_interharmonics"].elements)
        concerns = is_trend and (unknown or missed) and not beside and not beyond
        report = ColumnReport.left_out(name, None if concerns else NO_PLACE)
        yield report if channel.times.size else replace(report, count=0)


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
    for read in interpret(channel, fundamental):
        meaning = read.found.meaning
        gathered.series.setdefault((meaning, channel.name), _Series(read)).pieces.append(piece(read.values))
    return None


def _joined(pieces: _Pieces) -> tuple[FloatArray, FloatArray]:
    return np.concatenate([clock for clock, _ in pieces]), np.concatenate([values for _, values in pieces])


def _measurements(gathered: _Gathered, options: ImportOptions, reading: ParsedFile) -> Measurements:
    source = gathered.source
    stated = stated_zone(source.time_zone)
    if source.time_zone and not stated:
        reading.warn(f"The file's time zone, {source.time_zone!r}, is not one that pqnet knows.")
    zone = choose_zone(reading, stated, source.name, options)
    groups = _by_time_axis(gathered, reading)
    settle_units(groups, options, options.nominal_of(source.name))
    parts, conventions = [], []
    usual = _convention(gathered)
    for group in groups:
        reading.columns += [column.report() for column in group.columns]
        clock = group.stamps
        flags, lengths = (_looked_up(pieces, clock) for pieces in (gathered.flags, gathered.lengths))
        durations = both_ends(clock, group.values.values())
        kept = slice(None, None, 1 if durations is None else 2)
        conventions.append(usual if durations is None else BOTH_ENDS)
        parts.append(
            StampedRows(
                reading.file,
                to_utc(clock[kept], zone, options, lambda _: reading.file),
                {meaning: values[kept] for meaning, values in group.values.items()},
                None if flags is None else np.nan_to_num(flags[kept]) != 0,
                durations=durations if lengths is None or np.isnan(lengths).any() else lengths[kept],
            )
        )
    stamped = zip(parts, shared_convention(parts, conventions), strict=True)
    trends = [
        each for rows, known in stamped if rows.values for each in to_trends(rows, known, options, reading)
    ]
    if source.simulated:
        trends = [replace(trend, origin="simulation") for trend in trends]
    captures = [[_in_utc(profile, zone, options, reading) for profile in each] for each in gathered.captures]
    return Measurements(
        trends,
        captures,
        stated,
        source.nominal_frequency,
        site=source.name or None,
        serial=source.serial or None,
    )


def _by_time_axis(gathered: _Gathered, reading: ParsedFile) -> list[ColumnGroup]:
    """The best channel for each column, with those that have the same times."""
    groups: dict[bytes, ColumnGroup] = {}
    polyphase = any((meaning.phase or 0) > 1 for meaning, _ in gathered.series)
    taken: dict[ColumnKey, tuple[str, int]] = {}
    left: dict[str, str] = {}
    for (meaning, name), series in sorted(gathered.series.items(), key=lambda item: item[1].read.rank):
        if polyphase and not series.read.phased and meaning.quantity in (*POWERS, "power_factor"):
            left[name] = "of all phases together"
            continue
        first, rank = taken.setdefault(meaning, (name, series.read.rank))
        if first != name:
            left[name] = f"{first!r} is taken instead"
            if meaning.phase and rank == series.read.rank and meaning.quantity not in POWERS:
                text = f"{name!r} repeats {first!r} and was left out (--skip-column chooses)."
                reading.caution(DoubtKind.SKIPPED_VALUES, text, [meaning.quantity])
            continue
        clock, values = _joined(series.pieces)
        if (wrong := impossible(meaning, values)).any():
            raise InputError(
                f"{reading.file}, channel {name!r}: "
                f"{values[wrong][0]:g} is not a possible value of {meaning.label}"
            )
        group = groups.setdefault(clock.tobytes(), ColumnGroup(reading, clock, []))
        group.columns.append(Column(name, series.read.found, values))
    names = {name for name, _ in taken.values()}
    reading.columns += [ColumnReport.left_out(name, why) for name, why in left.items() if name not in names]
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
    waveform = profile.waveform and replace(profile.waveform, start=profile.waveform.start + shift)
    return replace(profile, starts=profile.starts + shift, ends=profile.ends + shift, waveform=waveform)


def _convention(gathered: _Gathered) -> StampConvention:
    """PQDIF does not say which end it stamps, but a dip reappears as the minimum of the row that holds it."""
    if gathered.lengths:
        return StampConvention("end", "as pqnet writes PQDIF", certain=True)
    votes: Counter[Stamps] = Counter()
    minima = {
        meaning: _joined(series.pieces)
        for (meaning, _), series in gathered.series.items()
        if meaning.quantity == "u_rms_min"
    }
    profiles = [
        profile
        for capture in gathered.captures
        for profile in capture
        if not (profile.listed or profile.waveform)
    ]
    for meaning, (clock, lowest) in minima.items():
        step = usual_step(clock) or 0
        for profile in [c for c in profiles if (c.phase, c.wiring) == (meaning.phase, meaning.wiring)][:50]:
            after = clock - profile.starts[profile.lowest.argmin()]
            matches = after[(np.abs(after) < step) & np.isclose(lowest, profile.lowest.min(), rtol=1e-3)]
            if len(matches) == 1:
                votes["end" if matches[0] > 0 else "start"] += 1
    if len(votes) == 1 and votes.total() >= 3:
        return StampConvention(next(iter(votes)), "as the minima around its events show")
    return StampConvention.assumed()
