"""Runs the cases and judges their readings."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any, Literal

from pqnet.conformance import class_a, flicker, papers
from pqnet.conformance.case import Case, Reading
from pqnet_schema.errors import InputError

SCOPE = (
    "This tests pqnet's algorithms on computed signals. It certifies no hardware: transducers, converters "
    "and the clock add their own errors. The standards' texts were not at hand, so each row names its source "
    "and how well it is confirmed."
)

Verdict = Literal["pass", "fail", "stated_limit"]


@dataclass(frozen=True)
class Row:
    case: Case
    reading: Reading

    @property
    def verdict(self) -> Verdict:
        if self.reading.within_tolerance:
            return "pass"
        return "stated_limit" if self.case.stated_limit and self.reading.error is not None else "fail"

    def to_dict(self) -> dict[str, Any]:
        return {
            "group": self.case.group,
            "case": self.case.name,
            **vars(self.reading),
            "error": self.reading.error,
            "verdict": self.verdict,
            "source": self.case.source,
            "status": self.case.status,
            "stated_limit": self.case.stated_limit if self.verdict == "stated_limit" else None,
        }


def select_cases(*, quick: bool = False, only: str = "") -> list[Case]:
    """Every case, or the quick ones, whose group or name contains `only`."""
    cases = [
        case
        for case in (*flicker.cases(), *class_a.cases(), *papers.cases())
        if (case.quick or not quick) and only.casefold() in f"{case.group} {case.name}".casefold()
    ]
    if not cases:
        raise InputError(f"no case has {only!r} in its name; try 'Table 5', 'A4' or 'Geiger'")
    return cases


def run_cases(cases: Sequence[Case]) -> Iterator[list[Row]]:
    """Each case's rows, in order. The first runs alone, so that the meter is compiled once."""
    yield _rows(cases[0])
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 8), get_context("spawn")) as pool:
        yield from pool.map(_rows, cases[1:])


def tally(rows: Sequence[Row]) -> dict[Verdict, int]:
    counts = Counter(row.verdict for row in rows)
    return {"pass": counts["pass"], "fail": counts["fail"], "stated_limit": counts["stated_limit"]}


def headline(rows: Sequence[Row]) -> str:
    counts = tally(rows)
    limits = f"; {counts['stated_limit']} lie in a stated limit" if counts["stated_limit"] else ""
    return f"{counts['pass']} of {len(rows)} rows pass and {counts['fail'] or 'none'} fail{limits}."


def _rows(case: Case) -> list[Row]:
    return [Row(case, reading) for reading in case.run()]
