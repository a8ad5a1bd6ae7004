"""What is known about a point's records besides their values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from pqnet_schema.doubts import Doubt, Exclusion

FlagSource = Literal["meter", "derived", "unknown"]


@dataclass(frozen=True)
class RecordContext:
    doubts: Sequence[Doubt] = ()
    exclusions: Sequence[Exclusion] = ()
    flag_sources: dict[datetime, FlagSource] = field(default_factory=dict)
    """By the record's start, for the flags that are not the meter's."""
