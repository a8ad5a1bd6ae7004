"""Corrections to what a meter wrote: its transformers' ratios, and its clock."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from typing import TypeVar

import numpy as np

from pqnet_central.importers.annotations import AnnotatedMeasurements
from pqnet_central.importers.column_keys import ColumnKey
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import Measurements, ParsedFile, RmsProfile
from pqnet_central.importers.trend import FloatArray, moment
from pqnet_schema.doubts import Doubt, DoubtKind, Exclusion
from pqnet_schema.offsets import offset_text
from pqnet_schema.periods import Span
from pqnet_schema.records import QUANTITIES
from pqnet_schema.zones import time_zone

Move = Callable[[FloatArray], FloatArray]
"""From UTC seconds as they were read, to the right ones."""

_Timed = TypeVar("_Timed", Doubt, Exclusion)
# The powers of the voltage's and the current's ratio by which each unit scales.
_POWERS = {"V": (1, 0), "A": (0, 1), "V²": (2, 0), "A²": (0, 2), "ohm": (1, -1)}
_POWERS |= dict.fromkeys(("W", "var", "VA", "V·A"), (1, 1))


def as_the_meter_saw(options: ImportOptions) -> ImportOptions:
    """With the nominal voltages on the secondary side, by which a reader settles units."""
    if not (ratio := options.voltage_ratio):
        return options
    return replace(
        options,
        nominal_voltage=options.nominal_voltage and options.nominal_voltage / ratio,
        point_voltages={point: volts / ratio for point, volts in options.point_voltages.items()},
    )


def adjust(reading: ParsedFile, options: ImportOptions) -> None:
    """Apply the ratios and the clock offset of `options`, and say so in every result."""
    ratios = {"Voltages": options.voltage_ratio, "Currents": options.current_ratio}
    for measured in reading.sources.values():
        if any(ratios.values()):
            _scale(measured, options.voltage_ratio or 1, options.current_ratio or 1)
        if options.clock_offset:
            move_measurements(measured, by_offset(options.clock_offset))
    for name, ratio in ratios.items():
        if ratio:
            reading.guess(DoubtKind.CORRECTED, f"{name} were multiplied by a ratio of {ratio:.6g}, as given.")
    if options.clock_offset:
        reading.doubts = [moved(each, by_offset(options.clock_offset)) for each in reading.doubts]
        reading.guess(DoubtKind.CORRECTED, offset_note(options.clock_offset))


def offset_note(seconds: float) -> str:
    return f"The meter's clock was corrected by {offset_text(seconds)}, as given."


def _scale(measured: Measurements, voltage: float, current: float) -> None:
    def scaled(key: ColumnKey, values: FloatArray) -> FloatArray:
        of_voltage, of_current = (0, 0) if key.percent else _POWERS.get(QUANTITIES[key.quantity].unit, (0, 0))
        return values * voltage**of_voltage * current**of_current

    def profile(each: RmsProfile) -> RmsProfile:
        factor, wave = 1 if each.per_unit else voltage, each.waveform
        if wave:
            amperes = None if wave.current is None else wave.current * current
            wave = replace(wave, voltage=wave.voltage * factor, current=amperes)
        return replace(each, lowest=each.lowest * factor, highest=each.highest * factor, waveform=wave)

    measured.trends = [
        replace(trend, values={key: scaled(key, values) for key, values in trend.values.items()})
        for trend in measured.trends
    ]
    measured.captures = [list(map(profile, capture)) for capture in measured.captures]


def by_offset(seconds: float) -> Move:
    return lambda times: times + seconds


def by_zone(read_in: str, right: str) -> Move:
    """Each time keeps its reading on the wall clock, but in the `right` zone."""

    def one(seconds: float) -> float:
        local = moment(seconds).astimezone(time_zone(read_in)).replace(tzinfo=time_zone(right))
        # In the hour that the clocks skip lies only the start of an interval whose stamp came after it.
        skipped = local.astimezone(UTC).astimezone(local.tzinfo).hour != local.hour
        return local.replace(fold=1 if skipped else local.fold).timestamp()

    return lambda times: np.array([one(each) for each in times.tolist()], dtype=float)


def _moved_time(time: datetime, move: Move) -> datetime:
    return moment(move(np.array([time.timestamp()]))[0])


def moved_span(span: Span, move: Move) -> Span:
    return Span(_moved_time(span.start, move), _moved_time(span.end, move))


def moved(item: _Timed, move: Move) -> _Timed:
    times = {name: getattr(item, name) for name in ("start", "end")}
    return item.model_copy(update={name: time and _moved_time(time, move) for name, time in times.items()})


def move_measurements(measured: Measurements, move: Move) -> None:
    def profile(each: RmsProfile) -> RmsProfile:
        step = float((move(each.starts[:1]) - each.starts[:1]).sum())
        wave = each.waveform and replace(each.waveform, start=each.waveform.start + step)
        return replace(each, starts=each.starts + step, ends=each.ends + step, waveform=wave)

    measured.trends = [replace(trend, starts=move(trend.starts)) for trend in measured.trends]
    measured.captures = [list(map(profile, capture)) for capture in measured.captures]
    measured.doubts = [moved(each, move) for each in measured.doubts]
    if isinstance(measured, AnnotatedMeasurements):
        starts = move(np.array(list(measured.flag_sources), dtype=float)).tolist()
        measured.flag_sources = dict(zip(starts, measured.flag_sources.values(), strict=True))
        measured.exclusions = [moved(each, move) for each in measured.exclusions]
