"""Units that a heading leaves out or gets wrong, settled by checking the columns against each other."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pqnet_central.importers.column_keys import POWERS, ColumnKey, Interpretation
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ColumnReport, ParsedFile
from pqnet_central.importers.trend import FloatArray
from pqnet_schema.doubts import DoubtKind
from pqnet_schema.errors import InputError
from pqnet_schema.records import QUANTITIES, Wiring

_OF_FUNDAMENTAL = re.compile(r"|(?:of )?(?:f|fund(?:amental)?|[hiuv] ?0?1|[iuv]f)")
_OF_RMS = re.compile(r"(?:of )?(?:r|[aiuv]? ?r\.?m\.?s)")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6}
_NAMES = {"u": ("voltage", "volts"), "i": ("current", "amperes")}
_TO_PHASE_VOLTAGE: dict[Wiring | None, float] = {"phase": 1, None: 1, "line": 3**-0.5}
# Line over phase voltage: √3 in a three-phase system, 2 in a split-phase one.
_LINE_TO_PHASE = (1.4, 2.1)
# The largest power over voltage times current. Above 1 by the rounding of small currents; narrow enough that
# only one of W, kW and MW can fit.
_POWER_TO_PRODUCT = (0.02, 2.0)
# The orders' root sum of squares over the THD: where they make up all of it, and the most with rounding.
_WHOLE_SPECTRUM, _MOST_SPECTRUM = (0.9, 1.05), 1.15
_ONLY_ORDER = (0.99, 1.01)  # a single order in volts is too easily near the THD by chance


@dataclass
class Column:
    """A column or channel, whose meaning and values change as its unit is settled."""

    name: str
    found: Interpretation
    values: FloatArray
    left: str | None = None  # why it is left out after all

    @property
    def meaning(self) -> ColumnKey:
        return self.found.meaning

    @property
    def unitless(self) -> bool:
        return not self.found.exact and not self.found.unit.strip("-– ")

    def report(self) -> ColumnReport:
        if self.left:
            return ColumnReport.left_out(self.name, self.left)
        return ColumnReport.of_values(self.name, self.meaning, self.values)


@dataclass(frozen=True)
class ColumnGroup:
    """Columns with the same stamps, and what their format is known to mean where it states no unit."""

    reading: ParsedFile
    stamps: FloatArray
    columns: list[Column]
    harmonics: str | None = None
    watts: bool = False

    @property
    def values(self) -> dict[ColumnKey, FloatArray]:
        return {column.meaning: column.values for column in self.columns if not column.left}

    def of(self, *quantities: str) -> list[Column]:
        return [each for each in self.columns if each.meaning.quantity in quantities and not each.left]


_Find = Callable[[ColumnKey], FloatArray | None]


def median(values: FloatArray) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else None


def _ratio(numerator: FloatArray, denominator: FloatArray | float, percentile: float = 50) -> float | None:
    with np.errstate(all="ignore"):
        ratios = numerator / denominator
    finite = ratios[np.isfinite(ratios)]
    return float(np.percentile(finite, percentile)) if finite.size else None


def _within(ratio: float | None, bounds: tuple[float, float]) -> bool:
    return ratio is not None and bounds[0] < ratio < bounds[1]


def settle_units(groups: Sequence[ColumnGroup], options: ImportOptions, nominal: float | None) -> None:
    """Change the columns of one instrument in place. A group is checked against the others too."""
    for group in groups:
        _settle_percent_bases(group)
    _settle_voltages(groups, nominal)
    _prefer_stated_orders([column for group in groups for column in group.columns])
    others = [_open_orders_of_others(groups, group) for group in groups]
    for group, orders in zip(groups, others, strict=True):
        find = partial(_aligned, groups, group)
        _settle_powers(group, find)
        for kind in _NAMES:
            _settle_spectrum(group, kind, find, options, orders)


def _prefer_stated_orders(columns: list[Column]) -> None:
    """Of two columns for one order, the one without a unit is left."""
    stated = {replace(c.meaning, percent=None): c for c in columns if c.meaning.percent is not None}
    for column in columns:
        if twin := stated.get(column.meaning):
            column.left = f"{twin.name!r} is taken instead"


def _open_orders_of_others(groups: Sequence[ColumnGroup], own: ColumnGroup) -> list[Column]:
    """A spectrum may be spread over blocks or sheets, and only all of it adds up to the THD."""
    if all(each.meaning.percent is not None for each in own.columns):
        return []
    present = own.values
    orders = {
        each.meaning: each
        for group in groups
        for each in group.columns
        if each.meaning.percent is None and not each.left and each.meaning not in present
    }
    aligned = ((each, _aligned(groups, own, meaning)) for meaning, each in orders.items())
    return [replace(each, values=values) for each, values in aligned if values is not None]


def _aligned(groups: Sequence[ColumnGroup], own: ColumnGroup, meaning: ColumnKey) -> FloatArray | None:
    """A column of any group, at the stamps of `own`."""
    for group in (own, *groups):
        for column in group.of(meaning.quantity):
            if column.meaning == meaning and group is own:
                return column.values
            if column.meaning == meaning:
                order = np.argsort(group.stamps)
                rows = order[np.searchsorted(group.stamps[order], own.stamps - 0.5).clip(max=len(order) - 1)]
                return np.where(np.abs(group.stamps[rows] - own.stamps) <= 0.5, column.values[rows], np.nan)
    return None


def _take_in(prefix: str, columns: Iterable[Column], reading: ParsedFile) -> None:
    """Read these columns as kV or kW, say, whatever their headings state."""
    for column in columns:
        column.values = column.values * (_PREFIXES[prefix] / column.found.scale)
        reading.settled_units[column.name] = prefix + QUANTITIES[column.meaning.quantity].unit


def _settle_voltages(groups: Sequence[ColumnGroup], nominal: float | None) -> None:
    """Kilovolts without a unit show against the nominal voltage, or against the other set of voltages."""
    columns = [each for group in groups for each in group.of("u_rms", "u_rms_min", "u_rms_max")]
    reading = next((group.reading for group in groups if group.of("u_rms")), None)
    if reading is None:
        return

    def typical(wiring: str | None) -> float:
        means = (
            each for each in columns if (each.meaning.quantity, each.meaning.wiring) == ("u_rms", wiring)
        )
        return float(np.mean([median(each.values) or 0 for each in means] or [0]))

    for wiring, other, usual in (("phase", "line", 3**-0.5), ("line", "phase", 3**0.5), (None, None, 1)):
        unitless = [each for each in columns if each.unitless and each.meaning.wiring == wiring]
        volts = 1000 * typical(wiring)
        by_other = _within(volts / (usual * typical(other) or np.inf), (0.8, 1.2))
        by_nominal = nominal and any(_within(volts / nominal / each, (0.8, 1.2)) for each in (1, usual))
        # An open input reads a few tenths of a volt too, but not steadily.
        steady = all(_within(_ratio(each.values, volts / 1000, 25), (0.7, 1.3)) for each in unitless[:1])
        if unitless and steady and (by_other or by_nominal):
            _take_in("k", unitless, reading)
            shown = "the other voltages show" if by_other else "the nominal voltage shows"
            text = f"The voltages state no unit; {shown} that they are in kV."
            reading.guess(DoubtKind.GUESSED_UNIT, text, ["u_rms"])
    line, phase = typical("line"), typical("phase")
    if min(line, phase) > 0.05 * (nominal or 230) and not _within(line / phase, _LINE_TO_PHASE):
        text = (
            f"The line-to-line voltages are {line / phase:.3g} times the phase-to-neutral ones, not 1.73: "
            "check the meter's wiring and the columns' units."
        )
        reading.caution(DoubtKind.SUSPECT_INPUT, text, ["u_rms"])


def _largest_power(columns: list[Column], find: _Find) -> float | None:
    """In parts of voltage times current, at a time of high load."""
    ratios = []
    for column in columns:
        phase = column.meaning.phase
        current = find(ColumnKey("i_rms", phase))
        for wiring, factor in _TO_PHASE_VOLTAGE.items():
            voltage = find(ColumnKey("u_rms", phase, wiring=wiring))
            if voltage is not None and current is not None:
                ratios.append(_ratio(np.abs(column.values), factor * voltage * current, 75))
                break
    return max(filter(None, ratios), default=None)


def _settle_powers(group: ColumnGroup, find: _Find) -> None:
    """No power exceeds voltage times current, and the largest of P, Q and S comes near it."""
    powers, reading = group.of(*POWERS), group.reading
    prefixed = [each for each in powers if each.found.scale > 1 and each.found.unit[:1] in ("k", "m", "M")]
    if (_largest_power(prefixed, find) or 0) > 10:
        text = "The power headings say kilo, but voltage and current show that the numbers are not."
        reading.guess(DoubtKind.GUESSED_UNIT, text, POWERS)
        _take_in("", prefixed, reading)
    stated = [each for each in powers if not each.unitless]
    largest = _largest_power(stated, find) or 1
    if largest > _POWER_TO_PRODUCT[1] or (largest < 0.002 and group.of("apparent_power")):
        text = f"The power is {largest:.3g} times voltage times current: check its unit and the ratios."
        reading.caution(DoubtKind.IMPLAUSIBLE_VALUE, text, POWERS)
    unitless = [each for each in powers if each.unitless]
    if not any(np.nan_to_num(each.values).any() for each in unitless):
        return
    largest = _largest_power(unitless, find) or 0
    prefix = next(
        (name for name, each in _PREFIXES.items() if _within(largest * each, _POWER_TO_PRODUCT)), None
    )
    if group.watts and not prefix:
        return
    if prefix is not None:
        _take_in(prefix, unitless, reading)
        text = f"The powers state no unit; voltage and current show that they are in {prefix}W."
        reading.guess(DoubtKind.GUESSED_UNIT, text, POWERS)
        return
    for column in unitless:
        column.left = "it may be in W or in kW"
    text = (
        "The powers are left out: they state no unit, and no voltage and current show whether it is W or kW. "
        "A mapping can give it."
    )
    reading.caution(DoubtKind.SKIPPED_VALUES, text, POWERS)


def thd_of_fundamental(of_rms: FloatArray) -> FloatArray:
    """THD in percent of the fundamental, from THD in percent of the RMS value; NaN from 100 % on."""
    thd: FloatArray = 100 * of_rms / _rest_of_rms(of_rms**2)
    return thd


def _rest_of_rms(squares: FloatArray) -> FloatArray:
    return np.sqrt(np.where(squares < 100**2, 100**2 - squares, np.nan))


def _settle_percent_bases(group: ColumnGroup) -> None:
    """Refer all distortion in percent to the fundamental. Fluke's `%r` is of the RMS value."""
    reading, present = group.reading, group.values
    bases: dict[ColumnKey, bool] = {}
    spectra: dict[ColumnKey, list[Column]] = {}
    for column in group.columns:
        meaning, of_rms = column.meaning, bool(_OF_RMS.fullmatch(column.found.percent_of))
        if not (of_rms or _OF_FUNDAMENTAL.fullmatch(column.found.percent_of)):
            raise InputError(
                f"{reading.file}: {meaning.column} is in {column.found.unit!r}; expected percent of the "
                "fundamental (%f) or of the RMS value (%r). Export it so, or use --skip-column"
            )
        if of_rms:
            reading.note("Distortion in percent of the RMS value is converted to percent of the fundamental.")
        if of_rms and not meaning.is_spectral:
            column.values = thd_of_fundamental(column.values)
        if meaning.percent:
            fundamental = replace(meaning, quantity=f"{meaning.quantity[0]}_harmonics", element=1)
            if bases.setdefault(fundamental, of_rms) != of_rms:
                raise InputError(
                    f"{reading.file}: some orders are in percent of the RMS value and some of the "
                    f"fundamental, such as {meaning.column}; leave one kind out with --skip-column"
                )
            # A spectrum that holds its fundamental is taken relative to that, whatever its base.
            if of_rms and fundamental not in present:
                spectra.setdefault(fundamental, []).append(column)
    for orders in spectra.values():
        rest = _rest_of_rms(np.sum([np.nan_to_num(each.values) ** 2 for each in orders], axis=0))
        for column in orders:
            column.values = 100 * column.values / rest


def _settle_spectrum(
    group: ColumnGroup, kind: str, find: _Find, options: ImportOptions, elsewhere: list[Column]
) -> None:
    """Decide between percent and volts or amperes for harmonics that state no unit; check those that do."""
    name, unit = _NAMES[kind]
    columns, reading = group.of(f"{kind}_harmonics", f"{kind}_interharmonics"), group.reading
    _check_stated_spectrum(
        [each for each in columns if each.meaning.percent is not None], kind, find, reading
    )
    open_ = [each for each in columns if each.meaning.percent is None]
    if not open_:
        return
    quantities = {each.meaning.quantity for each in open_}
    fundamentals = [
        each for each in open_ if each.meaning.element == 1 and "inter" not in each.meaning.quantity
    ]
    by_fundamental = _fundamental_in_percent(fundamentals, find)
    spectrum = open_ + [each for each in elsewhere if each.meaning.quantity in quantities]
    if options.harmonics:
        percent = options.harmonics == "percent"
    elif (shown := _orders_in_percent(spectrum, find, by_fundamental, group.harmonics)) is not None:
        percent, how = shown
        text = f"The {name} harmonics state no unit; {how} that they are in {'percent' if percent else unit}."
        reading.guess(DoubtKind.GUESSED_UNIT, text, sorted(quantities))
    elif not any(np.nan_to_num(each.values).any() for each in open_):
        percent = False  # nothing but zeros
    elif quantities == {f"{kind}_interharmonics"}:
        for column in open_:
            column.left = f"it may be in {unit} or in percent"
        text = f"The {name} interharmonics are left out: they state no unit (--harmonics gives it)."
        reading.caution(DoubtKind.SKIPPED_VALUES, text, quantities)
        return
    else:
        raise InputError(
            f"{reading.file}: the {name} harmonics may be in {unit} or in percent; "
            "give --harmonics absolute or --harmonics percent"
        )
    for column in open_:
        # Some meters write the fundamental in volts and the other orders in percent of it.
        absolute = by_fundamental is False and any(column is each for each in fundamentals)
        column.found = replace(
            column.found, meaning=replace(column.meaning, percent=percent and not absolute)
        )
        reading.settled_units[column.name] = "%" if column.meaning.percent else unit[0].upper()


def _of_channel(column: Column, quantity: str, find: _Find) -> FloatArray | None:
    meaning = column.meaning
    return find(ColumnKey(f"{meaning.quantity[0]}_{quantity}", meaning.phase, wiring=meaning.wiring))


def _fundamental_in_percent(fundamentals: list[Column], find: _Find) -> bool | None:
    for column in fundamentals:
        rms = _of_channel(column, "rms", find)
        if all(_within(_ratio(column.values, 100, each), (0.9999, 1.0001)) for each in (25, 75)):
            return True
        as_percent = _within(_ratio(column.values, 100), _WHOLE_SPECTRUM)
        if rms is not None and as_percent != _within(_ratio(column.values, rms), _WHOLE_SPECTRUM):
            return as_percent
    return None


def _parts_of_thd(columns: list[Column], find: _Find, percentile: float) -> tuple[float, float | None] | None:
    """How much of the THD the orders of one phase make up: if they are in percent, and if absolute."""
    channels: dict[ColumnKey, list[Column]] = {}
    for column in columns:
        if "inter" not in column.meaning.quantity and (column.meaning.element or 0) > 1:
            channels.setdefault(replace(column.meaning, element=None), []).append(column)
    for orders in channels.values():
        thd, rms = (_of_channel(orders[0], quantity, find) for quantity in ("thd", "rms"))
        total = np.sqrt(np.sum([np.nan_to_num(each.values) ** 2 for each in orders], axis=0))
        if thd is not None and (as_percent := _ratio(total, thd, percentile)):
            absolute = None if rms is None else thd * rms / np.sqrt(100**2 + thd**2)
            return as_percent, None if absolute is None else _ratio(total, absolute, percentile)
    return None


def _orders_in_percent(
    columns: list[Column], find: _Find, by_fundamental: bool | None, usual: str | None
) -> tuple[bool, str] | None:
    """Whether they are, and what shows it. A part of the spectrum can be less than the THD, never more."""
    if by_fundamental:
        return True, "their fundamental shows"
    as_percent, as_absolute = _parts_of_thd(columns, find, 50) or (None, None)
    if as_percent and as_absolute:
        several = len({each.meaning.element for each in columns} - {0, 1}) > 1
        possible = [part < _MOST_SPECTRUM for part in (as_percent, as_absolute)]
        whole = [
            _within(part, _WHOLE_SPECTRUM if several else _ONLY_ORDER) for part in (as_percent, as_absolute)
        ]
        for percent, absolute in (possible, whole):
            if percent != absolute:
                return percent, "their sum and the THD show"
        if not any(possible):
            return None
    if by_fundamental is False:
        return False, "their fundamental shows"
    return (usual == "percent", "the vendor's usual export suggests") if usual else None


def _check_stated_spectrum(columns: list[Column], kind: str, find: _Find, reading: ParsedFile) -> None:
    for percent in (True, False):
        parts = _parts_of_thd([each for each in columns if each.meaning.percent is percent], find, 50)
        part = parts and parts[not percent]
        if part and part > 1.5:
            text = (
                f"The {_NAMES[kind][0]} harmonics add up to {part:.3g} times the THD, which cannot be: "
                "check the units of both."
            )
            reading.caution(DoubtKind.IMPLAUSIBLE_VALUE, text, [f"{kind}_harmonics", f"{kind}_thd"])
