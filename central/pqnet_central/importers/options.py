"""What the user says about an import. None means: work it out, or ask."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal

from pqnet_central.importers.tabular.dates import DateOrder
from pqnet_central.importers.tabular.numbers import DecimalMark
from pqnet_schema.records import Wiring

Stamps = Literal["start", "end"]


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

    def skips(self, column: str) -> bool:
        name = column.strip(" '").casefold()
        patterns = (pattern.strip(" '").casefold() for pattern in self.skipped_columns)
        return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)
