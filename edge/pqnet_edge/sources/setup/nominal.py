"""The nominal voltage and frequency: recognised from the signal, or checked against it."""

import math

from pqnet_edge.sources.setup.probe import SignalError

ROOT_3 = math.sqrt(3)
LOWEST_MAINS_VOLTS = 20
USUAL_VOLTAGE = {50: 230.0, 60: 120.0}

# Of the channels as wired; the lowest are the secondary sides of voltage transformers.
_LOW_VOLTAGES = {
    50: (100 / ROOT_3, 110 / ROOT_3, 100, 110, 127, 230, 400, 480, 690, 1000),
    60: (115 / ROOT_3, 120 / ROOT_3, 100, 120, 127, 208, 220, 240, 277, 347, 380, 440, 480, 600, 690),
}
# Between lines: IEC 60038 and ANSI C84.1, with some national levels.
_SYSTEM_KILOVOLTS = {
    50: (3.3, 6, 6.6, 10, 11, 15, 20, 22, 30, 33, 35, 45, 66, 110, 132, 154, 220, 275, 330, 400, 500, 750),
    60: (2.4, 4.16, 6.6, 12.47, 13.8, 22.9, 24.94, 34.5, 46, 69, 115, 138, 154, 161, 230, 275, 345, 500, 765),
}


def volts_in_words(volts: float) -> str:
    return f"{volts / 1000:.4g} kV" if volts >= 1000 else f"{volts:.4g} V"


def recognise_voltage(
    level: float, frequency: int, line_to_line: bool, rating: float | None
) -> tuple[float, str]:
    """The nominal voltage that `level` (V) belongs to, and the reason for thinking so."""

    def distance(volts: float) -> float:
        return abs(math.log(level / volts))

    # A transformer's rating is written in volts or kilovolts, between lines or to earth.
    rated = [rating * unit / wiring for unit in (1, 1000) for wiring in (1, ROOT_3)] if rating else []
    if rated and distance(nearest := min(rated, key=distance)) < 0.1 and nearest > 1000:
        return nearest, "the voltage transformer's rating"
    if distance(USUAL_VOLTAGE[frequency]) < 0.07:
        return USUAL_VOLTAGE[frequency], "the usual voltage"
    systems = [
        1000 * kilovolts / (1 if line_to_line else ROOT_3) for kilovolts in _SYSTEM_KILOVOLTS[frequency]
    ]
    if distance(nearest := min([*_LOW_VOLTAGES[frequency], *systems], key=distance)) < 0.11:
        return float(nearest), "the nearest standard voltage"
    return float(f"{level:.3g}"), "no standard voltage is near"


def fits_voltage(level: float, nominal: float) -> bool:
    return 0.7 < level / nominal < 1.35


def check_voltage(level: float, nominal: float, ratio: float, name: str) -> None:
    """Refuse a level that would make the whole recording one dip or swell."""
    if fits_voltage(level, nominal):
        return
    if abs(level / nominal * ROOT_3 - 1) < 0.12:
        advice = f"the channels look phase to neutral, so give --nominal-voltage {nominal / ROOT_3:.0f}"
    elif abs(level / nominal / ROOT_3 - 1) < 0.12:
        advice = (
            f"if they are line voltages, give --nominal-voltage {nominal * ROOT_3:.0f} --wiring three-wire"
        )
    elif abs(level / nominal / 1000 - 1) < 0.3:
        advice = "--nominal-voltage is in volts, not kilovolts"
    elif abs(level / nominal / ratio - 1) < 0.3:
        advice = (
            f"give the primary --nominal-voltage {nominal * ratio:.0f}, or --scale 1 for secondary values"
        )
    else:
        advice = "correct --nominal-voltage, or give the volts per stored unit with --scale"
    raise SignalError(
        f"{name}: the voltage is about {volts_in_words(level)}, which contradicts the nominal voltage of "
        f"{volts_in_words(nominal)}; {advice} (--force measures it as it is)"
    )


def recognise_frequency(hertz: float, stated: float | None) -> int:
    """The file's own word stands as long as the signal is within the 15 % that IEC 61000-4-30 covers."""
    if math.isnan(hertz):
        return 60 if stated and round(stated) == 60 else 50
    if stated and round(stated) in USUAL_VOLTAGE and abs(hertz / stated - 1) < 0.15:
        return round(stated)
    return 50 if hertz < 55 else 60


def check_frequency(hertz: float, nominal: int, name: str) -> None:
    if abs(hertz / nominal - 1) > 0.16:
        raise SignalError(
            f"{name}: the voltage runs at {hertz:.0f} Hz, which contradicts --nominal-frequency {nominal}; "
            "correct that, or give --rate if the file's sample rate is wrong"
        )
