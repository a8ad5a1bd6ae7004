"""Which of a record's columns a PQDIF series holds: by its identifiers, helped by its name."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pqnet_central.importers.column_keys import ColumnKey, Interpretation, in_unit
from pqnet_central.importers.trend import FloatArray
from pqnet_central.importers.units import thd_of_fundamental
from pqnet_central.importers.vendors.headings import Heading, read_heading
from pqnet_central.importers.vendors.words import fold, quantity_words, split_words
from pqnet_schema.pqdif.ids import Characteristic, Measured, Phase, Unit, ValueType
from pqnet_schema.pqdif.model import Channel, Series
from pqnet_schema.pqdif.quantities import IDENTIFIERS, PHASES, UNITS
from pqnet_schema.records import QUANTITIES

_QUANTITY = {identifiers: name for name, identifiers in IDENTIFIERS.items()}
_QUANTITY[Measured.CURRENT, Characteristic.TDD] = "i_tdd"
# Taken where a file lacks the identifier that a record means.
_READ_AS: dict[str, str] = {
    Characteristic.THD_OF_RMS: Characteristic.THD,
    Characteristic.SPECTRUM: Characteristic.HARMONIC_GROUP,
    Characteristic.REACTIVE_POWER: Characteristic.FUNDAMENTAL_REACTIVE_POWER,
    Characteristic.SLIDING_PLT: Characteristic.PLT,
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


@dataclass(frozen=True)
class ChannelValues:
    """One series in the record's unit. Of two for one column, the one of lower rank is taken."""

    found: Interpretation
    values: FloatArray
    rank: int
    phased: bool


def interpret(channel: Channel, fundamental: float | None) -> Iterator[ChannelValues]:
    """The series of a trend channel that a record has a place for."""
    seen = set()
    for value_type, suffix in _STATISTICS.items():
        for series in channel.series:
            if series.value_type != value_type or not series.values.size:
                continue
            read = _interpret_series(channel, series, suffix, fundamental)
            if read and read.found.meaning not in seen:
                seen.add(read.found.meaning)
                yield read


def quantity_of(channel: Channel, series: Series) -> str | None:
    """Schneider's ION meters give interharmonics and TDD the identifiers of harmonics and THD."""
    characteristic = _READ_AS.get(series.characteristic, series.characteristic)
    unnamed = channel.measured == Measured.NONE and characteristic in _OF_VOLTAGE_ALONE
    stem = _QUANTITY.get((Measured.VOLTAGE if unnamed else channel.measured, characteristic))
    if stem is None:
        heading = _heading(channel)
        return (
            heading.quantity if heading and heading.found and characteristic == Characteristic.NONE else None
        )
    said = _concepts(channel)
    if stem.endswith("_harmonics") and "interharmonic" in said:
        return stem.replace("_", "_inter")
    return "i_tdd" if stem == "i_thd" and "tdd" in said else stem


def _heading(channel: Channel) -> Heading | None:
    return read_heading(fold(channel.name[:200]))


def _concepts(channel: Channel) -> set[str]:
    words = split_words(fold(channel.name[:200]))
    return {concept for word in words for concept in quantity_words().concepts(word)}


def _interpret_series(
    channel: Channel, series: Series, suffix: str, fundamental: float | None
) -> ChannelValues | None:
    stem = quantity_of(channel, series)
    quantity = stem and QUANTITIES.get(stem if stem.endswith(suffix) else stem + suffix)
    if not quantity or series.unit not in UNITS:
        return None
    heading = _heading(channel)
    named = heading.found.meaning if heading and heading.found else None
    meaning, phased = ColumnKey(quantity.name), channel.phase in PHASES
    if quantity.per_phase:
        if channel.phase != Phase.NONE and not phased:
            return None
        phase, wiring = PHASES.get(channel.phase, (1, None))
        if not phased and heading and heading.phased and named and named.phase:
            phase, wiring, phased = named.phase, named.wiring, True
        meaning = ColumnKey(quantity.name, phase).wired(wiring)
    if quantity.elements:
        order = _order(channel, series, fundamental, named)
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
        values = np.where(np.abs(values) < _PLACEHOLDER, values, np.nan)
    # `kWa H01` has the identifiers of `kWa`, but is only the fundamental's part of it.
    of_one_order = not meaning.is_spectral and "harmonic" in _concepts(channel) and "thd" not in quantity.name
    rank = (series.characteristic in _READ_AS) + 2 * of_one_order + 4 * (quantity.per_phase and not phased)
    return ChannelValues(replace(found, scale=1), values, rank, phased)


def _order(
    channel: Channel, series: Series, fundamental: float | None, named: ColumnKey | None
) -> int | None:
    if series.characteristic != Characteristic.SPECTRUM and channel.group is not None:
        return channel.group
    if channel.frequency is None or not fundamental or not 0 <= channel.frequency <= 100 * fundamental:
        return named.element if named else None  # Pronto has the order in the name alone
    multiple = channel.frequency / fundamental
    if series.characteristic == Characteristic.INTERHARMONIC_GROUP:
        return int(multiple)
    return round(multiple) if abs(multiple - round(multiple)) < 0.01 else None
