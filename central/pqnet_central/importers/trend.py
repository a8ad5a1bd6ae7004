"""The one type that every format is read into, and the joining of several."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pqnet_central.importers.column_keys import ColumnKey
from pqnet_schema.errors import InputError
from pqnet_schema.records import QUANTITIES, Mark, Origin

FloatArray = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_VALUES = 100_000_000  # rows times columns in use


@dataclass(frozen=True, eq=False)
class Trend:
    """Rows of values, each for one interval. NaN is "not measured"."""

    file: str
    starts: FloatArray  # UTC seconds since 1970
    durations: FloatArray
    values: dict[ColumnKey, FloatArray]
    flagged: Mask | None = None  # None where the file has no flags
    marks: dict[Mark, Mask] = field(default_factory=dict)
    lines: NDArray[np.int64] | None = None
    origin: Origin = "import"
    # Rows of a record CSV are records already: these are their other fields, and they are stored as they are.
    labels: NDArray[np.object_] | None = None

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def ends(self) -> FloatArray:
        return self.starts + self.durations

    @property
    def flags(self) -> Mask:
        return np.zeros(len(self), dtype=bool) if self.flagged is None else self.flagged

    def rows(self, chosen: NDArray[Any] | slice) -> Self:
        return replace(
            self,
            starts=self.starts[chosen],
            durations=self.durations[chosen],
            values={meaning: values[chosen] for meaning, values in self.values.items()},
            flagged=None if self.flagged is None else self.flagged[chosen],
            marks={mark: rows[chosen] for mark, rows in self.marks.items()},
            lines=None if self.lines is None else self.lines[chosen],
            labels=None if self.labels is None else self.labels[chosen],
        )

    def array(self, quantity: str, *, percent: bool = False) -> FloatArray:
        """One quantity as rows x its full shape."""
        own = [key for key in self.values if key.quantity == quantity and key.percent == percent]
        return self._gathered(quantity, own)

    def arrays(self) -> dict[str, FloatArray]:
        """`array` of each quantity that has a column."""
        keys: dict[str, list[ColumnKey]] = {}
        for key in self.values:
            keys.setdefault(key.quantity, []).extend([key] if key.percent is False else [])
        return {quantity: self._gathered(quantity, own) for quantity, own in keys.items()}

    def _gathered(self, quantity: str, keys: Sequence[ColumnKey]) -> FloatArray:
        gathered = np.full((*QUANTITIES[quantity].shape, len(self)), np.nan)
        for key in keys:
            gathered[key.position] = self.values[key]
        return np.ascontiguousarray(np.moveaxis(gathered, -1, 0))

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"{self.file} at {utc_text(self.starts[row])}"
        return f"{self.file} line {self.lines[row]}"


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def utc_text(seconds: float) -> str:
    return f"{moment(seconds):%Y-%m-%d %H:%M:%S} UTC"


def check_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_VALUES:
        raise InputError(f"{name}: more than the limit of {MAX_VALUES:,} values; import it in parts")


def join(trends: Sequence[Trend]) -> Trend:
    """One row for each start, in time order. Flags are kept; two different values in a cell are an error."""
    starts = np.unique(np.concatenate([trend.starts for trend in trends]))
    meanings = dict.fromkeys(meaning for trend in trends for meaning in trend.values)
    files = ", ".join(dict.fromkeys(trend.file for trend in trends))
    check_size(files, len(starts), len(meanings))
    durations, flagged = np.zeros(len(starts)), np.zeros(len(starts), dtype=bool)
    values = {meaning: np.full(len(starts), np.nan) for meaning in meanings}
    marks = {mark: np.zeros(len(starts), dtype=bool) for trend in trends for mark in trend.marks}
    for trend in trends:
        rows = np.searchsorted(starts, trend.starts)
        durations[rows] = np.maximum(durations[rows], trend.durations)
        flagged[rows[trend.flags]] = True
        for mark, marked in trend.marks.items():
            marks[mark][rows[marked]] = True
        for meaning in trend.values:
            _fill(values[meaning], rows, trend, meaning)
    has_flags = any(trend.flagged is not None for trend in trends)
    origin: Origin = "simulation" if any(trend.origin == "simulation" for trend in trends) else "import"
    return Trend(files, starts, durations, values, flagged if has_flags else None, marks, origin=origin)


def _fill(target: FloatArray, rows: NDArray[np.intp], trend: Trend, meaning: ColumnKey) -> None:
    offered = trend.values[meaning]
    earlier = target[rows]
    given = np.flatnonzero(~np.isnan(offered))[::-1]  # backwards, so that the first of two rows stays
    target[rows[given]] = offered[given]
    for other, advice in (
        (earlier, "another file gives {:g}. Are both of one point, and of the same phase?"),
        (
            target[rows],
            "an earlier row gives {:g}. Mend or delete one of them; or, if the clocks went back there, "
            "give --timezone such as Europe/Warsaw",
        ),
    ):
        differs = np.abs(other - offered) > 1e-6 * np.abs(offered)
        if differs.any():
            row = int(differs.argmax())
            raise InputError(
                f"{trend.place(row)}: {meaning.column} is {offered[row]:g}, but for the same time "
                + advice.format(other[row])
            )
