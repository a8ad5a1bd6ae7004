"""Which PQDIF identifiers stand for which of a record's quantities, in both directions."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqnet_central.importers.meanings import Meaning, in_unit
from pqnet_central.importers.trend import FloatArray
from pqnet_central.importers.units import thd_of_fundamental
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, Unit, ValueType
from pqnet_schema.pqdif.model import Channel, Series
from pqnet_schema.records import QUANTITIES, Wiring

IDENTIFIERS: dict[str, tuple[int, str]] = {
    "u_rms": (Measured.VOLTAGE, Characteristic.RMS),
    "frequency": (Measured.VOLTAGE, Characteristic.FREQUENCY),
    "u_unbalance": (Measured.VOLTAGE, Characteristic.NEGATIVE_UNBALANCE),
    "u_unbalance_zero": (Measured.VOLTAGE, Characteristic.ZERO_UNBALANCE),
    "u_thd": (Measured.VOLTAGE, Characteristic.THD),
    "u_harmonics": (Measured.VOLTAGE, Characteristic.HARMONIC_GROUP),
    "u_interharmonics": (Measured.VOLTAGE, Characteristic.INTERHARMONIC_GROUP),
    "pst": (Measured.VOLTAGE, Characteristic.PST),
    "plt": (Measured.VOLTAGE, Characteristic.PLT),
    "pinst_max": (Measured.VOLTAGE, Characteristic.PINST_MAX),
    "i_rms": (Measured.CURRENT, Characteristic.RMS),
    "i_unbalance": (Measured.CURRENT, Characteristic.NEGATIVE_UNBALANCE),
    "i_unbalance_zero": (Measured.CURRENT, Characteristic.ZERO_UNBALANCE),
    "i_thd": (Measured.CURRENT, Characteristic.THD),
    "i_harmonics": (Measured.CURRENT, Characteristic.HARMONIC_GROUP),
    "i_interharmonics": (Measured.CURRENT, Characteristic.INTERHARMONIC_GROUP),
    "active_power": (Measured.POWER, Characteristic.ACTIVE_POWER),
    "reactive_power": (Measured.POWER, Characteristic.FUNDAMENTAL_REACTIVE_POWER),
    "apparent_power": (Measured.POWER, Characteristic.APPARENT_POWER),
    "power_factor": (Measured.POWER, Characteristic.POWER_FACTOR),
}
PHASES: dict[int, tuple[int, Wiring]] = {
    Phase.AN: (1, "phase"),
    Phase.BN: (2, "phase"),
    Phase.CN: (3, "phase"),
    Phase.AB: (1, "line"),
    Phase.BC: (2, "line"),
    Phase.CA: (3, "line"),
}
UNITS: dict[int, str] = {
    Unit.NONE: "",
    Unit.VOLTS: "V",
    Unit.AMPS: "A",
    Unit.WATTS: "W",
    Unit.VARS: "var",
    Unit.VA: "VA",
    Unit.HERTZ: "Hz",
    Unit.PERCENT: "%",
    Unit.PER_UNIT: "pu",
}
FLAG_CHANNEL = "Flagged"  # pqnet's own: the standard's flag, and the length of each interval

_QUANTITY = {identifiers: name for name, identifiers in IDENTIFIERS.items()}
_READ_AS: dict[str, str] = {
    Characteristic.THD_OF_RMS: Characteristic.THD,
    Characteristic.SPECTRUM: Characteristic.HARMONIC_GROUP,
}
_OF_VOLTAGE_ALONE = (
    Characteristic.FREQUENCY,
    Characteristic.PST,
    Characteristic.PLT,
    Characteristic.PINST_MAX,
)
# In order of preference.
_STATISTICS = {
    ValueType.AVG: "",
    ValueType.VAL: "",
    ValueType.INST: "",
    ValueType.MIN: "_min",
    ValueType.MAX: "_max",
}
_PLACEHOLDER = 1e30  # some writers put the largest float where they have no value


def interpret(channel: Channel, fundamental: float | None) -> Iterator[tuple[Meaning, FloatArray]]:
    """The series of a trend channel that a record has a place for, in the record's units."""
    seen = set()
    for value_type, suffix in _STATISTICS.items():
        for series in channel.series:
            if series.value_type != value_type or not series.values.size:
                continue
            found = _interpret_series(channel, series, suffix, fundamental)
            if found and found[0] not in seen:
                seen.add(found[0])
                yield found


def _interpret_series(
    channel: Channel, series: Series, suffix: str, fundamental: float | None
) -> tuple[Meaning, FloatArray] | None:
    characteristic = _READ_AS.get(series.characteristic, series.characteristic)
    unnamed = channel.measured == Measured.NONE and characteristic in _OF_VOLTAGE_ALONE
    stem = _QUANTITY.get((Measured.VOLTAGE if unnamed else channel.measured, characteristic))
    quantity = stem and QUANTITIES.get(stem if stem.endswith(suffix) else stem + suffix)
    if not quantity or series.unit not in UNITS:
        return None
    meaning = Meaning(quantity.name)
    if quantity.per_phase:
        if channel.phase != Phase.NONE and channel.phase not in PHASES:
            return None
        phase, wiring = PHASES.get(channel.phase, (1, None))
        meaning = Meaning(quantity.name, phase).wired(wiring)
    if quantity.elements:
        order = _order(channel, series, fundamental)
        if order is None or not 0 <= order < len(quantity.elements):
            return None
        meaning = replace(meaning, element=order)
    per_unit_spectrum = meaning.is_spectral and series.unit == Unit.PER_UNIT
    found = in_unit(meaning, "%" if per_unit_spectrum else UNITS[series.unit])
    if found is None:
        return None
    with np.errstate(all="ignore"):
        values = series.values * (100 if per_unit_spectrum else found.scale)
        if series.characteristic == Characteristic.THD_OF_RMS:
            values = thd_of_fundamental(values)
        return found.meaning, np.where(np.abs(values) < _PLACEHOLDER, values, np.nan)


def _order(channel: Channel, series: Series, fundamental: float | None) -> int | None:
    if series.characteristic != Characteristic.SPECTRUM and channel.group is not None:
        return channel.group
    if channel.frequency is None or not fundamental or not 0 <= channel.frequency <= 100 * fundamental:
        return None
    multiple = channel.frequency / fundamental
    if series.characteristic == Characteristic.INTERHARMONIC_GROUP:
        return int(multiple)
    return round(multiple) if abs(multiple - round(multiple)) < 0.01 else None
