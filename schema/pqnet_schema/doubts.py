"""Doubts: what was skipped, guessed or found in conflict. They are stored, and travel with every result."""

import unicodedata
from enum import StrEnum
from typing import Self

from pydantic import BaseModel, ConfigDict

from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span
from pqnet_schema.values import UtcTime

_LONGEST_REASON = 500


class DoubtKind(StrEnum):
    UNREAD_COLUMN = "unread_column"
    SKIPPED_VALUES = "skipped_values"
    GUESSED_UNIT = "guessed_unit"
    GUESSED_STAMP = "guessed_stamp"
    ASSUMED_NOMINAL = "assumed_nominal"
    SUSPECT_INPUT = "suspect_input"
    IMPLAUSIBLE_VALUE = "implausible_value"
    EXTREME_VALUE = "extreme_value"
    FROZEN_VALUE = "frozen_value"
    OFF_THE_CLOCK = "off_the_clock"
    UNKNOWN_FLAGS = "unknown_flags"
    CONFLICT = "conflict"
    WRONG_POINT = "wrong_point"
    WRONG_CLOCK = "wrong_clock"
    CORRECTED = "corrected"
    CHANGED_SETTING = "changed_setting"


class Doubt(BaseModel):
    """One thing about a point's data that the reader of a result must know."""

    model_config = ConfigDict(frozen=True)

    kind: DoubtKind
    text: str
    """Whole sentences that make sense in a report, far from the command that stored the data."""
    quantities: tuple[str, ...] = ()
    """The record's quantities that it concerns, such as `pst` or `u_harmonics`; empty if not known.

    An unread column names those that it may hold.
    """
    start: UtcTime | None = None
    end: UtcTime | None = None
    """The time that it concerns. A reader may leave both out: the import then fills in the file's span."""
    file: str | None = None
    blocks_pass: bool = False
    """It may hide a failure: a week that has a limit on one of `quantities` gets no pass."""

    def during(self, span: Span) -> Self:
        """The doubt with `span` in place of the times that it lacks."""
        return self.model_copy(update={"start": self.start or span.start, "end": self.end or span.end})

    def overlaps(self, span: Span) -> bool:
        return (self.start is None or self.start < span.end) and (self.end is None or self.end > span.start)

    @property
    def sentence(self) -> str:
        """The text, with the file that it is about."""
        return f"{self.file}: {self.text}" if self.file else self.text


class Exclusion(BaseModel):
    """A time that a person has left out of a point's verdicts."""

    model_config = ConfigDict(frozen=True)

    id: int | None = None
    start: UtcTime
    end: UtcTime
    reason: str
    added_by: str | None = None

    def overlaps(self, span: Span) -> bool:
        return self.start < span.end and self.end > span.start


def checked_reason(reason: str, option: str = "--reason") -> str:
    """A person's reason for a correction, as one line for reports and the audit trail."""
    line = " ".join(str(reason or "").split())
    if not line:
        raise InputError(f"{option} should say why, in a few words")
    if len(line) > _LONGEST_REASON:
        raise InputError(f"{option} has {len(line):,} characters; the most is {_LONGEST_REASON}")
    if any(unicodedata.category(each) in ("Cc", "Cs") for each in line):
        raise InputError(f"{option} contains a control character")
    return line
