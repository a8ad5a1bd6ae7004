"""Everything that the meter must know about a recording, worked out from the recording and the options."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from pqnet_edge.meter.settings import make_settings
from pqnet_edge.sources.clock import to_utc
from pqnet_edge.sources.options import RecordingOptions, Wiring
from pqnet_edge.sources.recording import LOWEST_RATE, Recording
from pqnet_edge.sources.setup.calibration import Calibration, calibrate
from pqnet_edge.sources.setup.feeders import Feeder
from pqnet_edge.sources.setup.names import quantities
from pqnet_edge.sources.setup.nominal import check_frequency, recognise_frequency
from pqnet_edge.sources.setup.probe import (
    MOST_PROBES,
    Probe,
    SignalError,
    probes,
    usual_levels,
    with_late_starters,
)
from pqnet_edge.sources.setup.selection import select_feeder, too_slow
from pqnet_edge.sources.setup.steady_state import SteadyState, find_steady_state
from pqnet_edge.sources.setup.unused import unused_channels, unused_note
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from pqnet_edge.meter.meter import Meter

HIGHEST_RATE = 250_000  # faster recordings are filtered down to this


@dataclass(frozen=True)
class Setup:
    """How one feeder of a recording is measured, and what was assumed to get there."""

    feeder: str
    rate: float
    nominal_voltage: float
    nominal_frequency: int
    wiring: Wiring | None  # None: two phases to neutral
    lamp: int | None
    impedance: complex | None
    start: datetime | None  # UTC; None for a recording with no clock
    voltage_channels: tuple[str, ...]
    current_channels: tuple[str, ...]
    voltage_full_scale: float | None
    calibration: Calibration
    assumptions: tuple[str, ...]
    unused: dict[int, str] = field(default_factory=dict, compare=False)  # the reason, by channel index

    @property
    def chosen_lamp(self) -> int:
        return make_settings(**self.meter_options()).chosen_lamp

    def meter_options(self) -> dict[str, Any]:
        names = ("nominal_voltage", "nominal_frequency", "wiring", "lamp", "impedance", "voltage_full_scale")
        return {name: getattr(self, name) for name in names}

    def meter(self, **options: Any) -> "Meter":
        from pqnet_edge.meter.meter import Meter

        return Meter(rate=self.rate, start=self.start, **{**self.meter_options(), **options})


def work_out(recording: Recording, options: RecordingOptions, looks: Iterable[Probe] | None = None) -> Setup:
    """Go by the first seconds that make sense: a recording may begin in an interruption."""
    if recording.refusal:
        raise InputError(f"{recording.path.name}: {recording.refusal}")
    refusal = None
    for probe in first_looks(recording) if looks is None else looks:
        try:
            return _setup(recording, probe, options, is_file=looks is None)
        except SignalError as error:
            refusal = refusal or error
    if refusal is None and recording.rate < LOWEST_RATE:
        raise too_slow(recording)
    raise refusal or InputError(
        f"{recording.path.name} is too short to measure: its {recording.samples} samples at "
        f"{recording.rate:.6g} S/s do not cover two unbroken cycles"
    )


def first_looks(recording: Recording) -> Iterator[Probe]:
    """The probes to try in turn. Where no channel is labelled, only its signal can show a current."""
    kinds = quantities(recording.channels)
    for probe in islice(probes(recording), MOST_PROBES):
        has_voltage = any(map(probe.is_voltage_like, range(len(kinds))))
        yield (
            with_late_starters(probe, recording, range(len(kinds)))
            if has_voltage and not any(kinds)
            else probe
        )


def start_of(recording: Recording, options: RecordingOptions) -> datetime | None:
    start = options.start or recording.start
    try:
        return None if start is None else to_utc(start, options.timezone)
    except InputError as error:
        raise InputError(f"{recording.path.name}: {error}") from None


def measuring_rate(recording: Recording) -> float:
    """The slowest rate that still gives a waveform: no harmonic may come from where it was not sampled."""
    usable = [run for run in recording.runs if run.rate >= LOWEST_RATE]
    if not usable:
        raise too_slow(recording)
    lowest = min(run.rate for run in [run for run in usable if run.samples / run.rate >= 0.02] or usable)
    alike = [run for run in usable if lowest <= run.rate < 1.1 * lowest]
    mean = sum(run.samples for run in alike) / sum(run.samples / run.rate for run in alike)
    return min(max(float(f"{mean:.12g}"), 400.0), HIGHEST_RATE)


def _setup(recording: Recording, probe: Probe, options: RecordingOptions, is_file: bool) -> Setup:
    chosen, other_feeders = select_feeder(recording, probe, options)
    rate = measuring_rate(recording)
    steady = find_steady_state(probe, chosen.voltage, recording.trigger)
    frequency, about_frequency = _frequency(recording, steady, options)
    calibration = calibrate(recording, chosen, probe, steady, frequency, options)
    is_one_fault = steady.is_disturbed and recording.seconds < 2 * probe.values.shape[1] / probe.rate
    if is_file and calibration.goes_by_level and not is_one_fault:
        steady = _with_usual_levels(recording, chosen, probe, steady)
        calibration = calibrate(recording, chosen, probe, steady, frequency, options)
    feeder, channels = calibration.feeder, recording.channels
    unused = unused_channels(recording, probe, chosen, feeder, options)
    full_scale = channels[feeder.voltage[0]].full_scale
    return Setup(
        feeder=feeder.name,
        rate=rate,
        nominal_voltage=calibration.nominal_voltage,
        nominal_frequency=frequency,
        wiring=_wiring(feeder),
        lamp=options.lamp,
        impedance=complex(*options.impedance) if options.impedance else None,
        start=start_of(recording, options),
        voltage_channels=tuple(channels[index].name for index in feeder.voltage),
        current_channels=tuple("-" if index is None else channels[index].name for index in feeder.current),
        voltage_full_scale=full_scale and full_scale * calibration.voltage_factors[0] * 0.9999,
        calibration=calibration,
        assumptions=(
            *other_feeders,
            *calibration.assumptions,
            *about_frequency,
            *unused_note(recording, unused),
            *_about_rates(recording, rate),
            *_about_clock(recording, options),
            *recording.notes,
        ),
        unused=unused,
    )


def _with_usual_levels(
    recording: Recording, feeder: Feeder, probe: Probe, steady: SteadyState
) -> SteadyState:
    """The scale of a whole recording should not hang on its first seconds."""
    purest = max(feeder.voltage, key=lambda index: probe.purity[index])
    usual = usual_levels(recording, feeder.voltage, max(float(probe.frequency[purest]), 1.0))
    return replace(
        steady, normal=replace(steady.normal, levels=np.where(usual > 0, usual, steady.normal.levels))
    )


def _wiring(feeder: Feeder) -> Wiring | None:
    if feeder.line_to_line:
        return "three_wire"
    return None if len(feeder.voltage) == 2 else "four_wire" if len(feeder.voltage) == 3 else "single_phase"


def _frequency(recording: Recording, steady: SteadyState, options: RecordingOptions) -> tuple[int, list[str]]:
    given, stated = options.nominal_frequency, recording.line_frequency
    hertz = math.nan if steady.only_decays and (given or stated) else steady.normal.frequency
    if given:
        if not options.force:
            check_frequency(hertz, given, recording.path.name)
        return given, []
    nominal = recognise_frequency(hertz, stated)
    if stated and round(stated) == nominal:
        return nominal, []
    against = f", although the file says {stated:g} Hz" if stated else ""
    return nominal, [
        f"The nominal frequency is taken as {nominal} Hz from the signal{against} (--nominal-frequency)."
    ]


def _about_rates(recording: Recording, rate: float) -> list[str]:
    notes = []
    slow = [run for run in recording.runs if run.rate < LOWEST_RATE]
    if slow:
        seconds = sum(run.samples / run.rate for run in slow)
        notes.append(
            f"The {seconds:.3g} s recorded at {slow[0].rate:.4g} S/s are no waveform, and count as a gap."
        )
    if any(run.rate > 1.1 * rate for run in recording.runs):
        notes.append(f"Samples taken faster are filtered down to {rate:.6g} S/s.")
    return notes


def _about_clock(recording: Recording, options: RecordingOptions) -> list[str]:
    start = options.start or recording.start
    if start is None:
        return ["The file has no clock, so times count from 1970-01-01 00:00 (--start)."]
    if start.tzinfo is None and options.timezone is None:
        return ["The start time names no zone, and is taken as UTC (--timezone)."]
    return []
