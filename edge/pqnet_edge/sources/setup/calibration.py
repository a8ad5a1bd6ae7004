"""From stored values to primary volts and amperes."""

from dataclasses import dataclass, replace

import numpy as np

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import COUNTS, AnalogChannel, Recording
from pqnet_edge.sources.setup.feeders import Feeder
from pqnet_edge.sources.setup.names import Quantity, electrical_unit
from pqnet_edge.sources.setup.nominal import (
    LOWEST_MAINS_VOLTS,
    USUAL_VOLTAGE,
    check_voltage,
    fits_voltage,
    recognise_voltage,
    volts_in_words,
)
from pqnet_edge.sources.setup.probe import Probe, SignalError
from pqnet_edge.sources.setup.steady_state import SteadyState
from pqnet_schema.errors import InputError


@dataclass(frozen=True)
class Calibration:
    feeder: Feeder
    nominal_voltage: float
    voltage_factors: tuple[float, ...]
    current_factors: tuple[float, ...] = ()
    assumptions: tuple[str, ...] = ()
    goes_by_level: bool = False  # the voltage is uncalibrated


def calibrate(
    recording: Recording,
    feeder: Feeder,
    probe: Probe,
    steady: SteadyState,
    frequency: int,
    options: RecordingOptions,
) -> Calibration:
    channels = [recording.channels[index] for index in feeder.voltage]
    levels = steady.normal.levels
    live = levels >= 0.3 * levels.max()
    stored = float(np.median(levels[live]))
    factors = _stated_factors(channels, "voltage", options.scale)
    in_real_units = factors is None and stored >= LOWEST_MAINS_VOLTS and channels[0].unit != COUNTS
    assumptions = _ratio_note(channels[0], "Voltages", options.scale)
    if in_real_units:
        factors = tuple(channel.ratio for channel in channels)
        assumptions.append("The file gives no units; values are taken as volts and amperes (--scale).")
    goes_by_level = factors is None
    if factors is None:
        nominal = options.nominal_voltage or USUAL_VOLTAGE[frequency]
        if not stored or not any(map(probe.is_voltage_like, feeder.voltage)):
            raise SignalError(
                f"{recording.path.name} is uncalibrated and shows no voltage to go by; give --scale"
            )
        factors = (nominal / stored,) * len(channels)
        assumptions.append(
            f"The file is uncalibrated: its usual level is taken as the nominal "
            f"{volts_in_words(nominal)}, which makes {factors[0]:.5g} V a unit. Ratios such "
            "as Pst and THD hold; "
            "volts are only as good as that (--scale, --nominal-voltage)."
        )
    else:
        level = float(np.median((levels * factors)[live]))
        nominal, said = _nominal(recording, feeder, level, steady, frequency, options)
        assumptions += said
    if _is_third_reversed(feeder, probe):
        factors = (*factors[:2], -factors[2])
        assumptions.append(f"{channels[2].name} is reversed, so that the three line voltages add up to zero.")
    calibration = Calibration(feeder, nominal, factors, (), tuple(assumptions), goes_by_level)
    return _with_currents(calibration, recording, in_real_units, options)


def _is_third_reversed(feeder: Feeder, probe: Probe) -> bool:
    """True of Uab, Ubc and Uac."""
    if not feeder.line_to_line or len(feeder.voltage) != 3:
        return False
    first, second, third = probe.phasors(feeder.voltage)
    return bool(abs(first + second - third) < 0.2 * abs(first + second + third))


def _stated_factors(
    channels: list[AnalogChannel], quantity: Quantity, given: float | None
) -> tuple[float, ...] | None:
    if given:
        return (given,) * len(channels)
    units = [electrical_unit(channel) for channel in channels]
    factors = [
        unit[1] * each.ratio
        for unit, each in zip(units, channels, strict=True)
        if unit and unit[0] == quantity
    ]
    return tuple(factors) if len(factors) == len(channels) else None


def _ratio_note(channel: AnalogChannel, subject: str, given: float | None) -> list[str]:
    if given or channel.ratio == 1:
        return []
    return [
        f"{subject} are stored as secondary values, and are multiplied by the file's ratio of "
        f"{channel.ratio:.6g}."
    ]


def _nominal(
    recording: Recording,
    feeder: Feeder,
    level: float,
    steady: SteadyState,
    frequency: int,
    options: RecordingOptions,
) -> tuple[float, list[str]]:
    name, channel = recording.path.name, recording.channels[feeder.voltage[0]]
    if options.nominal_voltage:
        # The user may know that the normal level is that of another part, or of none.
        others = [level * part.level / steady.normal.level for part in steady.parts if part is steady.rival]
        is_borne_out = any(fits_voltage(other, options.nominal_voltage) for other in others)
        if not (options.force or steady.only_decays or is_borne_out):
            check_voltage(level, options.nominal_voltage, channel.ratio, name)
        return options.nominal_voltage, []
    if steady.only_decays:
        raise SignalError(
            f"{name}: the voltage only decays, as on a line that has been switched off, so it does not show "
            "the normal level; give --nominal-voltage"
        )
    if not LOWEST_MAINS_VOLTS <= level < 1e6:
        raise SignalError(
            f"{name}: {channel.name} reads {volts_in_words(level)}, which is no mains "
            "voltage; if it is the output "
            "of a probe or transducer give --scale, and otherwise --nominal-voltage"
        )
    nominal, reason = recognise_voltage(level, frequency, feeder.line_to_line, channel.rated_primary)
    normal, rival = steady.normal, steady.rival
    when = (
        f" from {normal.start:.3g} s to {normal.end:.3g} s, where it is steady" if steady.is_disturbed else ""
    )
    notes = [
        f"The level is about {volts_in_words(level)}{when}, so the nominal voltage is taken as "
        f"{volts_in_words(nominal)}: {reason} (--nominal-voltage)."
    ]
    if rival:
        notes.append(
            f"The voltage is also steady at {volts_in_words(level * rival.level / normal.level)} from "
            f"{rival.start:.3g} s. If that is the normal level, give --nominal-voltage."
        )
    return nominal, notes


def _with_currents(
    calibration: Calibration, recording: Recording, in_real_units: bool, options: RecordingOptions
) -> Calibration:
    feeder = calibration.feeder
    channels = [recording.channels[index] for index in feeder.current if index is not None]
    if not channels:
        return calibration
    names = ", ".join(channel.name for channel in channels)
    factors = _stated_factors(channels, "current", options.current_scale)
    notes = _ratio_note(channels[0], "Currents", options.current_scale)
    if (
        factors is None
        and not electrical_unit(channels[0])
        and (in_real_units or (options.scale and not channels[0].unit))
    ):
        factors = tuple(channel.ratio for channel in channels)
    if factors is None and options.current is None:
        note = f"{names} left out: probably current, but uncalibrated (--current, --current-scale)."
        return replace(
            calibration, feeder=replace(feeder, current=()), assumptions=(*calibration.assumptions, note)
        )
    if factors is None:
        if options.impedance:
            raise InputError(
                f"{recording.path.name}: --impedance needs amperes, and {names} is "
                "uncalibrated; give --current-scale"
            )
        factors = (1.0,) * len(channels)
        notes.append(
            "One unit of current is taken as 1 A. Shares and directions hold; currents, powers and the "
            "impedance are not to scale (--current-scale)."
        )
    if feeder.currents_are_guessed:
        notes.append(
            f"Nothing labels {names}; by their shape they are taken as the currents (--voltage, --current)."
        )
    if feeder.pairing_is_guessed:
        notes.append(
            "Nothing in the names ties these currents to these voltages. If they belong to another busbar, "
            "powers and flicker shares mean nothing (--voltage, --current)."
        )
    return replace(calibration, current_factors=factors, assumptions=(*calibration.assumptions, *notes))
