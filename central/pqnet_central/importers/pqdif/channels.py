"""Which of a record's columns a PQDIF series holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey, in_unit
from pqnet_central.importers.trend import FloatArray
from pqnet_central.importers.units import thd_of_fundamental
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, Unit, ValueType
from pqnet_schema.pqdif.model import Channel, Series
from pqnet_schema.pqdif.quantities import IDENTIFIERS, PHASES, UNITS
from pqnet_schema.records import QUANTITIES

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


def interpret(channel: Channel, fundamental: float | None) -> Iterator[tuple[ColumnKey, FloatArray]]:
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
) -> tuple[ColumnKey, FloatArray] | None:
    characteristic = _READ_AS.get(series.characteristic, series.characteristic)
    unnamed = channel.measured == Measured.NONE and characteristic in _OF_VOLTAGE_ALONE
    stem = _QUANTITY.get((Measured.VOLTAGE if unnamed else channel.measured, characteristic))
    quantity = stem and QUANTITIES.get(stem if stem.endswith(suffix) else stem + suffix)
    if not quantity or series.unit not in UNITS:
        return None
    meaning = ColumnKey(quantity.name)
    if quantity.per_phase:
        if channel.phase != Phase.NONE and channel.phase not in PHASES:
            return None
        phase, wiring = PHASES.get(channel.phase, (1, None))
        meaning = ColumnKey(quantity.name, phase).wired(wiring)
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
