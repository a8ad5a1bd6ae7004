"""How one table is laid out: which columns hold its times, its flags and its values."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PurePath

from pqnet_central.importers.column_keys import POWERS, RECORD_COLUMNS, ColumnKey, Interpretation
from pqnet_central.importers.intervals import StampConvention
from pqnet_central.importers.vendors.headings import Heading, read_heading
from pqnet_central.importers.vendors.presets import Preset, preset_for
from pqnet_central.importers.vendors.words import fold, split_words, table_words
from pqnet_schema.records import Mark

_NOT_SET = re.compile(r"[-–_ ']*|0+(?:[.,]0*)?")
_ZONE = re.compile(r"[(\[].*|\b(?:utc|gmt) ?[-+].*")
_TIME_CONCEPTS = {"date", "time", "start", "end", "filler"}
_PHASE_IN_NAME = re.compile(r"(?<![a-z\d])(?:l|phase[ _-]?)([123])(?![a-z\d])", re.IGNORECASE)
_JUDGED = ("u_", "pst", "plt", "frequency")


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
    left: Mapping[int, str] = field(default_factory=dict)  # columns that are known but left out, and why
    preset: Preset = field(default_factory=Preset)
    assumed_phase: int | None = None  # if a column that names no phase was given this one

    def is_set(self, cell: str) -> bool:
        if self.flag_values:
            return cell.casefold() in self.flag_values
        return not _NOT_SET.fullmatch(cell) and "unset" not in table_words().concepts(fold(cell))


def phase_in_name(file: str) -> int | None:
    """The phase that a name such as `site_L2.csv` gives."""
    phases = set(_PHASE_IN_NAME.findall(PurePath(file).name))
    return int(phases.pop()) if len(phases) == 1 else None


def find_layout(
    header: list[str], phase: int = 1, skips: Callable[[str], bool] = lambda _: False
) -> VendorLayout | None:
    """The layout of a header that has a time column. `phase` is that of columns which name none."""
    times, named = time_columns(header)
    if not times:
        return None
    folded = [fold(heading) for heading in header]
    preset = preset_for(folded)
    flags = _flag_columns(folded, preset)
    others = {index for index, heading in enumerate(header) if time_role(heading)} - set(times)
    others |= {i for i, name in enumerate(folded) if "elapsed" in table_words().concepts(*split_words(name))}
    headings = _headings(header, preset, phase, {*times, *flags, *others})
    wanted = {index: heading for index, heading in headings.items() if not skips(header[index])}
    values, left = _choose(header, wanted or headings)
    unphased = any(found.meaning.phase and not headings[index].phased for index, found in values.items())
    return VendorLayout(
        preset.name,
        times,
        values,
        named or preset.convention,
        flags,
        left=dict.fromkeys(others, "another time") | left,
        preset=preset,
        assumed_phase=phase if unphased else None,
    )


def known_but_left(header: list[str], mapped: Mapping[int, Interpretation]) -> dict[int, str]:
    """Of the columns that a mapping does not name, those that would be left out without it too."""
    headings = _headings(header, preset_for([fold(heading) for heading in header]), 1, set())
    values, left = _choose(header, headings)
    lost = {headings[index].quantity for index in values} - {
        each.meaning.quantity for each in mapped.values()
    }
    return {i: why for i, why in left.items() if i not in mapped and headings[i].quantity not in lost}


@lru_cache(maxsize=16384)
def time_role(heading: str) -> frozenset[str]:
    """Which of date, time, start and end a heading says, if it says nothing else."""
    readings = table_words().readings(split_words(_ZONE.sub("", fold(heading))))
    return next(
        (frozenset(each) - {"filler"} for each in readings if set(each) <= _TIME_CONCEPTS), frozenset()
    )


def time_columns(header: list[str]) -> tuple[tuple[int, ...], StampConvention | None]:
    roles = [time_role(heading) for heading in header]

    def first(*wanted: str) -> tuple[int, ...]:
        sets = [frozenset(each.split()) for each in wanted]
        return next(((roles.index(each),) for each in sets if each in roles), ())

    for convention in (StampConvention.named("start"), StampConvention.named("end")):
        end = convention.stamps
        if time := first(f"{end} date time", f"{end} time", end):
            return first(f"{end} date", "date") + time, convention
        if (date := first(f"{end} date")) and not first("date time", "date"):
            return date + first("time"), convention
    return first("date time") or first("date") + first("time"), None


def _flag_columns(folded: list[str], preset: Preset) -> dict[int, Mark | None]:
    flags: dict[int, Mark | None] = {}
    for index, heading in enumerate(folded):
        own = (mark for pattern, mark in preset.flags.items() if re.fullmatch(pattern, heading))
        if mark := next(own, None):
            flags[index] = mark if isinstance(mark, Mark) else None
        elif "flag" in table_words().concepts(*split_words(_ZONE.sub("", heading))):
            flags[index] = None
    return flags


def _headings(header: list[str], preset: Preset, phase: int, taken: set[int]) -> dict[int, Heading]:
    folded = [preset.rewritten(fold(heading)) for heading in header]
    present = set(folded)
    rst = _has_phases_rst(present)
    headings = {}
    for index, name in enumerate(folded):
        # Without VB beside it, VA is more likely the apparent power.
        volt_amperes = re.match(r"va\b", name) and "VA" in header[index] and f"vb{name[2:]}" not in present
        if meaning := RECORD_COLUMNS.get(header[index].lower()):
            headings[index] = Heading(meaning.quantity, Interpretation(meaning, exact=True), phased=True)
        elif index not in taken and not volt_amperes and (found := read_heading(name, phase, rst=rst)):
            # Beside `THD B`, the A of `THD A` is a phase, and nothing says that it is a current.
            siblings = (name[: a.start()] + "b" + name[a.end() :] for a in re.finditer(r"\ba\b", name))
            if found.phased or present.isdisjoint(siblings):
                headings[index] = found
    return headings


def _has_phases_rst(names: set[str]) -> bool:
    """Whether headings differ in these letters alone: three of them, or two pairs."""
    letters = Counter(
        (name[: letter.start()], name[letter.end() :])
        for name in names
        for letter in re.finditer(r"[rst](?![a-z])", name)
    )
    return sum(count - 1 for count in letters.values()) >= 2


def _choose(
    header: list[str], headings: dict[int, Heading]
) -> tuple[dict[int, Interpretation], dict[int, str]]:
    """The columns to read, and why the others are left. Columns of equal rank all stay, to be refused."""
    found = {index: heading.found for index, heading in headings.items() if heading.found}
    by_phase = {headings[index].quantity for index in found if headings[index].phased}
    if any((each.meaning.phase or 0) > 1 and headings[index].phased for index, each in found.items()):
        by_phase |= {*POWERS, "power_factor"}
    left = {index: heading.reason for index, heading in headings.items() if not heading.found}
    best: dict[ColumnKey, int] = {}
    for index in sorted(found, key=lambda index: headings[index].rank):
        heading, meaning = headings[index], found[index].meaning
        if meaning.phase and not heading.phased and heading.quantity in by_phase:
            left[index] = "of all phases together"
            continue
        first = best.setdefault(meaning, index)
        if first != index and (
            heading.rank > headings[first].rank or not meaning.quantity.startswith(_JUDGED)
        ):
            left[index] = f"{header[first]!r} is taken instead"
    values = {index: each for index, each in found.items() if index not in left}
    read = {headings[index].quantity for index in values}
    # The extreme or the total of a judged quantity may be all that shows a fault, so it counts as unread.
    unread = {index for index in left if headings[index].quantity.startswith(_JUDGED)}
    return values, {i: why for i, why in left.items() if i not in unread or headings[i].quantity in read}
