"""How one table is laid out: which columns hold its times, its flags and its values."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from pqnet_central.importers.column_keys import Interpretation
from pqnet_central.importers.intervals import StampConvention
from pqnet_central.importers.vendors.names import split_heading
from pqnet_schema.records import Mark

_DATE = "date|data|datum|fecha|tarih|day"
_TIME = "time|czas|zeit|uhrzeit|hora|heure|saat"
_BOTH = rf"time ?stamp|zeitstempel|(?:{_DATE})(?: ?[/&+-] ?| and | i | )?(?:{_TIME})"
_ZONE = r"(?: ?\(.*\)| (?:utc|gmt|local).*)?"
_FLAGS = re.compile(r"flag(?:s|ged|ging)? ?(?:status)?|markierung")
_NOT_SET = re.compile(r"[-–_ ]*|0+(?:[.,]0*)?|false|falsch|faux|fałsz|no?|ok|none", re.IGNORECASE)


@dataclass(frozen=True)
class VendorLayout:
    format: str
    times: tuple[int, ...]  # one column, or a date and a time of day
    values: Mapping[int, Interpretation]
    convention: StampConvention | None = None
    flags: Mapping[int, Mark | None] = field(default_factory=dict)  # None is the standard's flag
    flag_values: tuple[str, ...] = ()  # if given, only these cells count as set
    no_value: tuple[str, ...] = ()
    zone: str | None = None

    def is_set(self, cell: str) -> bool:
        return cell.casefold() in self.flag_values if self.flag_values else not _NOT_SET.fullmatch(cell)


def find_layout(
    format_name: str,
    header: list[str],
    interpret: Callable[[str], Interpretation | None],
    convention: StampConvention | None,
) -> VendorLayout | None:
    """The layout of a header that has a time column and at least one value that `interpret` knows."""
    words = [split_heading(heading).words for heading in header]
    times, named = _time_columns(words)
    values = {index: found for index, heading in enumerate(header) if times and (found := interpret(heading))}
    if not values:
        return None
    flags: dict[int, Mark | None] = {
        index: None for index, word in enumerate(words) if _FLAGS.fullmatch(word)
    }
    return VendorLayout(format_name, times, values, named or convention, flags)


def _time_columns(words: list[str]) -> tuple[tuple[int, ...], StampConvention | None]:
    def first(pattern: str) -> tuple[int, ...]:
        whole = re.compile(f"(?:{pattern}){_ZONE}")
        return next(((index,) for index, word in enumerate(words) if whole.fullmatch(word)), ())

    for convention, names in (
        (StampConvention("start", "as the column's name says", certain=True), "start|begin"),
        (StampConvention("end", "as the column's name says", certain=True), "end|stop"),
    ):
        if time := first(f"(?:interval )?(?:{names})(?: ?(?:{_TIME}|{_BOTH}))?"):
            return first(f"(?:(?:{names}) )?(?:{_DATE})") + time, convention
    return first(_BOTH) or first(_DATE) + first(_TIME), None
