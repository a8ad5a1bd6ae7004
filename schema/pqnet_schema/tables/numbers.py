"""Numbers as spreadsheets in any country write them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

DecimalMark = Literal["point", "comma"]

LARGEST = 1e12
_NO_VALUE = re.compile(r"[-–—*? ]*|#?n/?a|#[a-z/0]+[!?]|nan|null|none|\\n", re.IGNORECASE)
_SPACING = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3})")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?")
    for mark, group in (".,", ",.")
}
_PLAIN_CELLS = {mark: re.compile(rf"[-+\d{mark}eE |]*") for mark in ".,"}


class BadCellError(Exception):
    """A cell that cannot be read, by its position in a column. The caller knows the file and the line."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these cells prove to be the decimal one. A cell such as 1,234 proves nothing."""
    votes = Counter(_proved_mark(_tidy(cell)) for cell in cells)
    fewer, more = sorted(".,", key=lambda mark: votes[mark])
    return more if votes[more] > 20 * votes[fewer] else None


def _proved_mark(text: str) -> str | None:
    readable = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
    return readable[0] if len(readable) == 1 else None


def _tidy(cell: str) -> str:
    return _SPACING.sub("", cell.strip().lstrip("'").replace("−", "-"))


def read_numbers(cells: Sequence[str], mark: str | None, unit: str = "") -> NDArray[np.float64]:
    """A column's values, NaN where a cell has none. A cell may end in the column's `unit`."""
    values = _read_plain(cells, mark or ".")
    if values is None:
        values = np.array([_read_cell(position, cell, mark, unit) for position, cell in enumerate(cells)])
    if (too_large := np.abs(values) > LARGEST).any():
        position = int(too_large.argmax())
        raise BadCellError(position, f"expected a measured value, found {cells[position].strip()[:40]!r}")
    return values


def _read_plain(cells: Sequence[str], mark: str) -> NDArray[np.float64] | None:
    """The fast path, for columns of bare numbers and blanks."""
    joined = "|".join(cells)
    if not _PLAIN_CELLS[mark].fullmatch(joined):
        return None
    parts = joined.replace(mark, ".").split("|")
    try:
        with_blanks = "" in parts or any(map(str.isspace, parts))
        values = np.array(list(map(float, [p.strip() or "nan" for p in parts] if with_blanks else parts)))
    except ValueError:
        return None
    return values if len(values) == len(cells) else None


def _read_cell(position: int, cell: str, mark: str | None, unit: str) -> float:
    text = _tidy(cell)
    if _NO_VALUE.fullmatch(text):
        return np.nan
    if unit and text.lower().endswith(unit.lower()):
        text = text[: -len(unit)].rstrip()
    if mark is None and "," in text and _EITHER_MARK.fullmatch(text):
        raise BadCellError(
            position,
            f"the comma in {text!r} may mark decimals or thousands; give --decimal comma or --decimal point",
        )
    own_mark = _proved_mark(text) or mark or "."
    try:
        if not _NUMBER[own_mark].fullmatch(text):
            raise ValueError(text)
        return float(text.replace("," if own_mark == "." else ".", "").replace(",", "."))
    except ValueError:
        raise BadCellError(position, f"expected a number, found {cell.strip()[:40]!r}") from None
