"""Rows into records. Harmonics in percent become volts and amperes on the way."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from pqnet_central.importers.trend import FloatArray, Mask, Trend, moment
from pqnet_schema.errors import InputError
from pqnet_schema.quantities import PHASES
from pqnet_schema.record_arrays import SINGLE_DIGITS, field_value, flatten, phase_count, significant
from pqnet_schema.record_columns import RecordColumns
from pqnet_schema.records import QUANTITIES, Mark, Record, Wiring
from pqnet_schema.signatures import SignatureText

_SPECTRA = ("harmonics", "interharmonics")
_SIGNATURES = TypeAdapter(list[SignatureText | None])


def build_records(
    trend: Trend, nominal: float, wiring: Wiring, stored: Mapping[datetime, Record]
) -> tuple[list[Record], int]:
    """The records, and how many lost harmonics in percent because the RMS current or fundamental is missing.

    `stored` lends its RMS values to a file that has harmonics alone.
    """
    starts = [moment(start) for start in trend.starts]
    arrays, marks, lost = _absolute(trend, nominal, [stored.get(start) for start in starts])
    phases = _phase_counts(arrays, len(trend))
    flags = trend.flags.tolist()
    records = []
    for row, start in enumerate(starts):
        fields: dict[str, Any] = {
            "origin": trend.origin,
            "marks": [mark for mark in marks if marks[mark][row]],
        }
        fields |= {"wiring": wiring} if trend.labels is None else trend.labels[row]
        fields |= {
            name: field_value(QUANTITIES[name], array[row], phases[row]) for name, array in arrays.items()
        }
        try:
            records.append(Record(start=start, duration=trend.durations[row], flagged=flags[row], **fields))
        except ValidationError as error:
            problem = error.errors()[0]
            wrong = f"{problem['loc'][0]} is {problem['input']!r:.40}"
            raise InputError(
                f"{trend.place(row)}: {wrong}, but {problem['msg'].removeprefix('Input ')}"
            ) from None
    return records, int(lost.sum())


def build_columns(trend: Trend, nominal: float, wiring: Wiring) -> RecordColumns | None:
    """The same records as arrays, many times faster. None if they need `build_records`, or its errors."""
    arrays, marks, lost = _absolute(trend, nominal, [])
    unscaled = np.any(marks.get(Mark.SCALED_HARMONICS, False)) or lost.any()
    if unscaled or len(np.unique(trend.starts.round(6))) < len(trend):
        return None
    try:
        for extreme in (np.fmin, np.fmax):
            fields = {
                name: field_value(QUANTITIES[name], extreme.reduce(array), PHASES)
                for name, array in arrays.items()
            }
            Record(start=moment(trend.starts[0]), **fields)
        described = _described(replace(trend, values={}), wiring)
    except (ValidationError, InputError):
        return None
    return replace(described, values=arrays, phases=np.array(_phase_counts(arrays, len(trend))))


def _described(trend: Trend, wiring: Wiring) -> RecordColumns:
    """All but the values. Most rows say the same, so only one record of each kind is built and checked."""
    labels = [{}] * len(trend) if trend.labels is None else trend.labels.tolist()
    words = (str(label | {"signature": None}) for label in labels)
    masks = (mask.tolist() for mask in trend.marks.values())
    examples: dict[tuple[Any, ...], int] = {}
    keys = enumerate(zip(words, trend.durations.tolist(), *masks, strict=True))
    rows, kinds = np.unique([examples.setdefault(key, row) for row, key in keys], return_inverse=True)
    outermost = [trend.starts.argmin(), trend.starts.argmax()]  # a start may be out of range
    built = RecordColumns.from_records(
        build_records(trend.rows(np.r_[rows, outermost]), 1, wiring, {})[0], ()
    )
    fractions, seconds = np.modf(trend.starts)
    microseconds = seconds.astype(np.int64) * 1_000_000 + np.rint(fractions * 1e6).astype(np.int64)
    return RecordColumns(
        start=microseconds.astype("datetime64[us]"),
        duration=built.duration[kinds],
        phases=built.phases[kinds],
        flagged=trend.flags,
        mark_bits=built.mark_bits[kinds],
        labels={name: column[kinds] for name, column in built.labels.items()},
        values={},
        signatures=_SIGNATURES.validate_python([label.get("signature") for label in labels]),
    )


def _absolute(
    trend: Trend, nominal: float, stored: list[Record | None]
) -> tuple[dict[str, FloatArray], dict[Mark, Mask], Mask]:
    """Each quantity with no percent left, the marks, and the rows that lost their current harmonics."""
    arrays, marks = trend.arrays(), dict(trend.marks)
    lost = np.zeros(len(trend), dtype=bool)
    for kind in dict.fromkeys(meaning.quantity[0] for meaning in trend.values if meaning.percent):
        rms = _rms(trend, f"{kind}_rms", stored)
        spectra, unscaled = _from_percent(trend, kind, rms, nominal if kind == "u" else 100)
        if kind == "u":
            marks[Mark.SCALED_HARMONICS] = unscaled
        else:
            lost |= unscaled
            spectra[unscaled] = np.nan
        for name, part in zip(_SPECTRA, _parted(spectra), strict=True):
            absolute = trend.array(f"{kind}_{name}")
            arrays[f"{kind}_{name}"] = np.where(np.isnan(absolute), part, absolute)
    return arrays, marks, lost


def _phase_counts(arrays: dict[str, FloatArray], rows: int) -> list[int]:
    present = np.zeros((rows, PHASES), dtype=bool)
    for name, array in arrays.items():
        if QUANTITIES[name].per_phase:
            present |= ~np.isnan(np.atleast_3d(array)).all(axis=2)
    counts: list[int] = np.where(present, np.arange(1, PHASES + 1), 1).max(axis=1).tolist()
    return counts


def _rms(trend: Trend, quantity: str, stored: list[Record | None]) -> FloatArray:
    rms = trend.array(quantity)
    rows = [row for row, record in enumerate(stored) if record]
    lent = flatten([record for record in stored if record], [QUANTITIES[quantity]])
    rms[rows] = np.where(np.isnan(rms[rows]), lent, rms[rows])
    return rms


def _from_percent(trend: Trend, kind: str, rms: FloatArray, provisional: float) -> tuple[FloatArray, Mask]:
    """Harmonics and then interharmonics, rows x phases x orders."""
    percent = np.concatenate([trend.array(f"{kind}_{name}", percent=True) for name in _SPECTRA], axis=2)
    fundamental = percent[:, :, 1]
    fundamental[np.isnan(fundamental) & ~np.isnan(percent).all(axis=2)] = 100
    with np.errstate(all="ignore"):
        spectra = np.where(fundamental[..., None] > 0, percent / fundamental[..., None] * provisional, np.nan)
    return _scaled_to_rms(spectra, rms)


def _scaled_to_rms(spectra: FloatArray, rms: FloatArray) -> tuple[FloatArray, Mask]:
    """Scale each spectrum so that its RMS value is the measured one. Also gives the rows that lack that."""
    # At the store's precision, so that the order in which files arrive makes no difference.
    spectra, rms = (
        significant(np.minimum(a, 1e30).astype(np.float32), SINGLE_DIGITS) for a in (spectra, rms)
    )
    total = np.sqrt(np.nansum(spectra**2, axis=2))
    unscaled: Mask = ((total > 0) & np.isnan(rms)).any(axis=1)
    factor = np.divide(rms, total, out=np.ones_like(rms), where=(total > 0) & ~unscaled[:, None])
    return spectra * factor[..., None], unscaled


def _parted(spectra: FloatArray) -> list[FloatArray]:
    return np.split(spectra, [len(QUANTITIES["u_harmonics"].elements)], axis=-1)


def rescaled(stored: Record, offered: Record) -> Record | None:
    """The stored record with its percent harmonics scaled to the voltage in `offered`; else None."""
    if Mark.SCALED_HARMONICS not in stored.marks:
        return None
    quantities = [QUANTITIES[f"u_{name}"] for name in _SPECTRA]
    spectra = np.concatenate(
        [flatten([stored], [each]).reshape(1, *each.shape) for each in quantities], axis=2
    )
    own, brought = flatten([stored, offered], [QUANTITIES["u_rms"]])
    spectra, unscaled = _scaled_to_rms(spectra, np.where(np.isnan(own), brought, own)[None])
    if unscaled[0]:
        return None
    parts = zip(quantities, _parted(spectra[0]), strict=True)
    changes = {each.name: field_value(each, part, phase_count(stored)) for each, part in parts}
    return stored.model_copy(
        update=changes | {"marks": [m for m in stored.marks if m != Mark.SCALED_HARMONICS]}
    )
