"""Units that a heading leaves out or gets wrong, settled from the numbers themselves."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pqnet_central.importers.column_keys import POWERS, ColumnKey, Interpretation
from pqnet_central.importers.options import ImportOptions
from pqnet_central.importers.reading import ParsedFile
from pqnet_central.importers.trend import FloatArray
from pqnet_schema.errors import InputError

Values = dict[ColumnKey, FloatArray]

_OF_FUNDAMENTAL = re.compile(r"|(?:of )?(?:f|fund(?:amental)?|[hiuv] ?0?1|[iuv]f)")
_OF_RMS = re.compile(r"(?:of )?(?:r|[aiuv]? ?r\.?m\.?s)")


def median(values: FloatArray) -> float | None:
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else None


def _ratio(numerator: FloatArray, denominator: FloatArray) -> float | None:
    with np.errstate(all="ignore"):
        return median(numerator / denominator)


def settle_power_units(values: Values, scales: dict[ColumnKey, float], reading: ParsedFile) -> Values:
    """No power exceeds voltage times current: one that does so a thousandfold is in watts, not kilowatts."""
    prefixed = [meaning for meaning in values if meaning.quantity in POWERS and scales[meaning] > 1]
    for meaning in prefixed:
        voltage = values.get(ColumnKey("u_rms", meaning.phase, wiring="phase"))
        current = values.get(ColumnKey("i_rms", meaning.phase))
        if voltage is None or current is None:
            continue
        if (_ratio(np.abs(values[meaning]), voltage * current) or 0) > 10:
            reading.note(
                "The power headings say kilo, but voltage and current show that the numbers are not."
            )
            return values | {each: values[each] / scales[each] for each in prefixed}
    return values


def thd_of_fundamental(of_rms: FloatArray) -> FloatArray:
    """THD in percent of the fundamental, from THD in percent of the RMS value; NaN from 100 % on."""
    thd: FloatArray = 100 * of_rms / _rest_of_rms(of_rms**2)
    return thd


def _rest_of_rms(squares: FloatArray) -> FloatArray:
    return np.sqrt(np.where(squares < 100**2, 100**2 - squares, np.nan))


def settle_percent_bases(values: Values, columns: Iterable[Interpretation], reading: ParsedFile) -> Values:
    """Refer all distortion in percent to the fundamental. Fluke's `%r` is of the RMS value."""
    settled = dict(values)
    bases: dict[ColumnKey, bool] = {}
    squares: dict[ColumnKey, Values] = {}
    for column in columns:
        meaning, of_rms = column.meaning, bool(_OF_RMS.fullmatch(column.percent_of))
        if not (of_rms or _OF_FUNDAMENTAL.fullmatch(column.percent_of)):
            raise InputError(
                f"{reading.file}: {meaning.column} is in {column.unit!r}; expected percent of the "
                "fundamental (%f) or of the RMS value (%r). Export it so, or use --skip-column"
            )
        if of_rms:
            reading.note("Distortion in percent of the RMS value is converted to percent of the fundamental.")
        if of_rms and not meaning.is_spectral:
            settled[meaning] = thd_of_fundamental(values[meaning])
        if meaning.percent:
            fundamental = replace(meaning, quantity=f"{meaning.quantity[0]}_harmonics", element=1)
            if bases.setdefault(fundamental, of_rms) != of_rms:
                raise InputError(
                    f"{reading.file}: some orders are in percent of the RMS value and some of the "
                    f"fundamental, such as {meaning.column}; leave one kind out with --skip-column"
                )
            # A spectrum that holds its fundamental is taken relative to that, whatever its base.
            if of_rms and fundamental not in values:
                squares.setdefault(fundamental, {})[meaning] = np.nan_to_num(values[meaning]) ** 2
    for orders in squares.values():
        rest = _rest_of_rms(np.sum(list(orders.values()), axis=0))
        settled |= {meaning: 100 * values[meaning] / rest for meaning in orders}
    return settled


def settle_harmonic_units(values: Values, options: ImportOptions, reading: ParsedFile) -> Values:
    """Decide between percent and volts or amperes for harmonics that state no unit. The order is kept."""
    kinds = dict.fromkeys(meaning.quantity[0] for meaning in values if meaning.percent is None)
    percent = {kind: _in_percent(kind, values, options, reading) for kind in kinds}
    settled = {
        replace(meaning, percent=percent[meaning.quantity[0]]) if meaning.percent is None else meaning: column
        for meaning, column in values.items()
    }
    if len(settled) < len(values):
        raise InputError(f"{reading.file}: a harmonic is there twice; leave one out with --skip-column")
    return settled


def _in_percent(kind: str, values: Values, options: ImportOptions, reading: ParsedFile) -> bool:
    if options.harmonics:
        return options.harmonics == "percent"
    name, unit = ("voltage", "volts") if kind == "u" else ("current", "amperes")
    for rms_meaning in (meaning for meaning in values if meaning.quantity == f"{kind}_rms"):
        rms, thd = values[rms_meaning], values.get(replace(rms_meaning, quantity=f"{kind}_thd"))
        orders = {
            meaning.element: np.nan_to_num(column)
            for meaning, column in values.items()
            if replace(meaning, element=None)
            == replace(rms_meaning, quantity=f"{kind}_harmonics", percent=None)
        }
        if 1 in orders:
            fits = [_ratio(orders[1], scale) for scale in (np.full_like(rms, 100), rms)]
        elif thd is not None and orders:
            distortion = np.sqrt(np.sum([column**2 for order, column in orders.items() if order], axis=0))
            fits = [_ratio(distortion, thd * scale) for scale in (1, rms / np.sqrt(100**2 + thd**2))]
        else:
            continue
        as_percent, as_absolute = (fit is not None and 0.9 < fit < 1.05 for fit in fits)
        if as_percent != as_absolute:
            found = "percent" if as_percent else unit
            reading.note(f"The {name} harmonics state no unit; their sum shows that they are in {found}.")
            return as_percent
    raise InputError(
        f"{reading.file}: the {name} harmonics may be in {unit} or in percent; "
        "give --harmonics absolute or --harmonics percent"
    )
