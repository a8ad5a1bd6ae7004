"""A test case, and what running it gives."""

import csv
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

CASE_FILES = Path(__file__).parent / "cases"


@dataclass(frozen=True)
class Reading:
    """One value beside what it should be. `tolerance` is absolute; `measured` may be missing."""

    quantity: str
    expected: float
    measured: float | None
    tolerance: float
    unit: str = ""

    @property
    def title(self) -> str:
        return f"{self.quantity} ({self.unit})" if self.unit else self.quantity

    @property
    def error(self) -> float | None:
        return None if self.measured is None or math.isnan(self.measured) else self.measured - self.expected

    @property
    def within_tolerance(self) -> bool:
        return self.error is not None and abs(self.error) <= self.tolerance


@dataclass(frozen=True)
class Case:
    """One test signal. `run` must survive pickling: use `functools.partial` of a module's function.

    `status` says how well the expected values are confirmed. A `stated_limit` says why the case may miss.
    """

    group: str
    name: str
    source: str
    status: str
    run: Callable[[], Sequence[Reading]]
    quick: bool = False
    stated_limit: str | None = None


def read_rows(file_name: str) -> list[dict[str, str]]:
    """The rows of a CSV file in `cases/`."""
    with (CASE_FILES / file_name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
