"""What the user says about an import. None means: work it out, or ask."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from pqnet_central.importers.tabular.dates import DateOrder
from pqnet_schema.doubts import checked_reason
from pqnet_schema.errors import InputError
from pqnet_schema.offsets import parse_offset
from pqnet_schema.records import Wiring
from pqnet_schema.tables.numbers import DecimalMark
from pqnet_schema.zones import time_zone

Stamps = Literal["start", "end"]
_LARGEST_RATIO = 100_000  # 765 kV to 100 V is 7,650; 40 kA to 1 A is 40,000


@dataclass(frozen=True)
class ImportOptions:
    point: str | None = None
    source: str | None = None  # which of a file's several points or instruments to take

    nominal_voltage: float | None = None
    nominal_frequency: int | None = None
    wiring: Wiring | None = None
    rules: str | None = None

    timezone: str | None = None
    point_zones: Mapping[str, str] = field(default_factory=dict)  # of the points already stored
    repeated_hour: Literal["first", "second"] | None = None
    date_order: DateOrder | None = None
    stamps: Stamps | None = None
    interval: float | None = None  # seconds

    mapping: Path | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    harmonics: Literal["percent", "absolute"] | None = None
    phase: int | None = None
    skipped_columns: tuple[str, ...] = ()

    voltage_ratio: float | None = None  # primary over secondary
    current_ratio: float | None = None
    clock_offset: float | None = None  # seconds to add to the file's times
    exclude: str | None = None  # the reason for which flags without values become exclusions

    point_voltages: Mapping[str, float] = field(default_factory=dict)  # nominal, of the points already stored

    def nominal_of(self, source: str) -> float | None:
        """The nominal voltage of the point that a file's `source` goes to, if it is known."""
        return self.point_voltages.get(self.point or source) or self.nominal_voltage

    def skips(self, column: str) -> bool:
        name = column.strip(" '").casefold()
        patterns = (pattern.strip(" '").casefold() for pattern in self.skipped_columns)
        return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def checked_options(given: Mapping[str, Any]) -> ImportOptions:
    """From the options of `pqnet import`, named as there but with underscores. None is "not given"."""
    values = {name: value for name, value in given.items() if value is not None}
    skipped = values.pop("skip_column", ())
    if unknown := values.keys() - (
        {each.name for each in fields(ImportOptions)} - {"point_zones", "point_voltages"}
    ):
        raise InputError(f"an import has no option {min(unknown)!r}")
    values.setdefault("skipped_columns", [skipped] if isinstance(skipped, str) else skipped)
    for name in values.keys() & {"voltage_ratio", "current_ratio"}:
        values[name] = _ratio(values[name], f"--{name.replace('_', '-')}")
    if "clock_offset" in values:
        values["clock_offset"] = parse_offset(values["clock_offset"], "--clock-offset")
    if "exclude" in values:
        values["exclude"] = checked_reason(values["exclude"], "--exclude")
    try:
        options = TypeAdapter(ImportOptions).validate_python(values)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"--{str(problem['loc'][0]).replace('_', '-')}: {problem['msg']}") from None
    if options.interval is not None and not 0 < options.interval < float("inf"):
        raise InputError("--interval should be a number of seconds above 0")
    if options.point is not None and not options.point.strip():
        raise InputError("--point should not be empty")
    if options.phase not in (None, 1, 2, 3):
        raise InputError("--phase should be 1, 2 or 3")
    return replace(
        options,
        point=options.point and options.point.strip(),
        rules=options.rules and options.rules.lower(),
        timezone=options.timezone and str(time_zone(options.timezone)),
    )


def _ratio(given: object, option: str) -> float:
    """A number, or primary and secondary as on the transformer's plate: 20000/100."""
    try:
        primary, *secondary = map(float, re.split("[/:]", str(given), maxsplit=1))
        ratio = primary / (secondary or [1])[0]
    except (ValueError, ZeroDivisionError):
        ratio = 0
    if not 1 / _LARGEST_RATIO <= ratio <= _LARGEST_RATIO:
        raise InputError(f"{option} should be a ratio such as 200 or 20000/100, not {given!r}")
    return ratio
