"""Everything that a point's report is made from."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property

import numpy as np

from pqnet_central.analysis.compliance.results import Assessment
from pqnet_central.analysis.compliance.series import WeekSeries
from pqnet_central.analysis.dips import Disturbance
from pqnet_central.analysis.signatures.results import SufferedShare
from pqnet_central.reports.figures.timelines import Flags, Floats, TimeAxis, gaps, merged_spans
from pqnet_central.reports.wording import phase_names
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.periods import Week
from pqnet_schema.zones import time_zone


@dataclass(frozen=True)
class RecordFacts:
    """The week's records in order of time, whatever their length. Times are seconds since 1970."""

    starts: Floats
    ends: Floats
    flagged: Flags
    values: Mapping[str, Floats]
    """The main quantities as recorded, one row a record."""
    marks: Counter[str]
    directions: Counter[str]
    """How many unflagged records put the flicker's source on each side."""
    share: float | None
    """The feeder's share of the flicker, weighted by Pst squared."""
    share_intervals: int
    wiring: str | None


@dataclass(frozen=True)
class PointWeek:
    point: Point
    week: Week
    assessment: Assessment
    series: Mapping[str, WeekSeries]
    records: RecordFacts
    events: Sequence[Event]
    disturbances: Sequence[Disturbance]
    earlier: Assessment | None = None
    """The result that this one revises."""
    suffered: Sequence[SufferedShare] = ()
    name_others: bool = False
    """The reader may learn which other sites cause this point's flicker."""

    @property
    def zone(self) -> tzinfo:
        return time_zone(self.point.timezone)

    @property
    def phases(self) -> tuple[str, ...]:
        return phase_names(self.records.wiring or self.point.wiring)

    @property
    def simulated(self) -> bool:
        return "simulation" in {*self.assessment.basis.origins, *(event.origin for event in self.events)}

    @cached_property
    def timeline(self) -> TimeAxis:
        start, end, records = self.assessment.start.timestamp(), self.assessment.end.timestamp(), self.records
        flagged = merged_spans(records.starts[records.flagged], records.ends[records.flagged])
        missing = gaps(merged_spans(records.starts, np.minimum(records.ends, end)), start, end)
        return TimeAxis(start, end, self.zone, flagged, missing)

    def local(self, seconds: float) -> datetime:
        return datetime.fromtimestamp(seconds, self.zone)
