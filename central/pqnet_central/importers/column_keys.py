"""Which quantity, phase and harmonic order a file's column or channel holds."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.records import QUANTITIES, Wiring

POWERS = ("active_power", "reactive_power", "apparent_power")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3}
_LINE_NAMES = ("L12", "L23", "L31")


@dataclass(frozen=True)
class ColumnKey:
    """What one column holds, such as the 5th voltage harmonic of L1 in percent."""

    quantity: str
    phase: int | None = None  # from 1
    element: int | None = None  # the order of a harmonic
    wiring: Wiring | None = None  # of a voltage quantity, where the file says
    percent: bool | None = False  # of a harmonic: in percent, absolute, or None for "not stated"

    @property
    def position(self) -> tuple[int, ...]:
        """Where it lies in an array of its quantity's shape."""
        phase = () if self.phase is None else (self.phase - 1,)
        return phase if self.element is None else (*phase, self.element)

    @property
    def column(self) -> str:
        """Its name in the record CSV."""
        quantity = QUANTITIES[self.quantity]
        stem = self.quantity if self.element is None else quantity.elements[self.element]
        return stem if self.phase is None else f"{stem}_{self.phase}"

    @property
    def is_spectral(self) -> bool:
        return self.quantity.endswith("harmonics")

    @property
    def label(self) -> str:
        unit = {True: "%", False: QUANTITIES[self.quantity].unit, None: "unit not stated"}[self.percent]
        conductors = ""
        if self.phase and self.wiring:
            conductors = _LINE_NAMES[self.phase - 1] if self.wiring == "line" else f"L{self.phase}-N"
        details = ", ".join(filter(None, (conductors, unit)))
        return f"{self.column} ({details})" if details else self.column

    def wired(self, wiring: Wiring | None) -> Self:
        """Only quantities of one voltage channel depend on the wiring."""
        of_voltage = self.quantity.startswith(("u_", "pst", "plt", "pinst", "signalling"))
        return replace(self, wiring=wiring if of_voltage and self.phase else None)


@dataclass(frozen=True)
class Interpretation:
    """What a column holds, and the factor from its numbers to the quantity's unit."""

    meaning: ColumnKey
    scale: float = 1.0
    unit: str = ""  # as written
    exact: bool = False  # its unit is certain although none is written: by a mapping, or a record's column

    @property
    def percent_of(self) -> str:
        """What a distortion's percent sign refers to, such as the `r` of `%r`; empty if it does not say."""
        is_distortion = self.meaning.is_spectral or self.meaning.quantity.endswith("_thd")
        return self.unit.partition("%")[2].strip(" ._-").lower() if is_distortion else ""


def _record_columns() -> dict[str, ColumnKey]:
    meanings = (
        ColumnKey(quantity.name, phase, element)
        for quantity in QUANTITIES.values()
        for phase in ((1, 2, 3) if quantity.per_phase else (None,))
        for element in range(len(quantity.elements)) or (None,)
    )
    return {meaning.column: meaning for meaning in meanings}


RECORD_COLUMNS = _record_columns()


def in_unit(meaning: ColumnKey, unit: str) -> Interpretation | None:
    """The meaning of numbers written in `unit`; None if that unit cannot belong to the quantity."""
    own, written = QUANTITIES[meaning.quantity].unit.lower(), unit.strip().lower()
    if meaning.is_spectral and (not written or written.startswith("%")):
        return Interpretation(replace(meaning, percent=True if written else None), unit=unit)
    if not written.strip("-–") or (written.startswith("%") and own == "%"):
        return Interpretation(meaning, unit=unit)
    if written in ("pu", "p.u.", "1") and own in ("", "%"):
        return Interpretation(meaning, 100.0 if own else 1.0)
    prefix = written.removesuffix(own)
    if not own or not written.endswith(own) or prefix not in _PREFIXES:
        return None
    mega = prefix == "m" and meaning.quantity in POWERS
    return Interpretation(meaning, 1e6 if mega else _PREFIXES[prefix], unit)


def impossible(meaning: ColumnKey, values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which values no meter can have measured."""
    if not meaning.quantity.startswith(("u_", "i_", "pst", "plt", "frequency")):
        return np.zeros(values.shape, dtype=bool)
    highest = {"Hz": 100, "V": 5e6, "A": 5e6}.get(QUANTITIES[meaning.quantity].unit, np.inf)
    return (values < 0) | (values > highest)
