"""What an assessment finds. These models are also its stored form."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from pqnet_central.analysis.compliance.names import family, harmonic_order, quantity_title
from pqnet_central.analysis.dips import EventSummary
from pqnet_central.rules.model import Period, Status
from pqnet_schema.doubts import Doubt, Exclusion

Verdict = Literal["pass", "fail", "insufficient_data"]
CheckVerdict = Literal["pass", "fail", "insufficient_data", "not_measured"]

_GRAVITY = {"fail": 0, "insufficient_data": 1, "pass": 2, "not_measured": 3}


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True)


class Check(_Result):
    """One percentile of one quantity on one phase, against its limit."""

    quantity: str
    phase: int | None = None
    """1 to 3; None for a quantity of the whole system, or one that was measured on no phase."""
    statistic: str
    """`p95`, `p99.5`, `p100`; with `daily_` in front, the worst day's percentile of 3-second values."""
    period: Period = "week"
    verdict: CheckVerdict
    value: float | None = None
    """Where there are two limits, values are ranked by how far they go towards either."""
    value_at_least: float | None = None
    value_at_most: float | None = None
    """Records give only bounds on a daily percentile. `value` is the lower if it fails, else the upper."""
    limit: float | None = None
    """Whichever of `lower` and `upper` lies on the side of the value."""
    lower: float | None = None
    upper: float | None = None
    unit: str = ""
    margin_percent: float | None = None
    """The part of the allowed range (from zero, or from nominal) left unused; negative beyond the limit."""
    exceeded_percent: float | None = None
    """The part of the used values that lies beyond a limit."""
    used: int = 0
    flagged: int = 0
    """Values left out because they are flagged."""
    flagged_beyond: int = 0
    """Those of them that lie beyond a limit."""
    missing: int = 0
    day: date | None = None
    source: str
    status: Status
    note: str | None = None
    excluded: int = 0
    """Values left out because a person excluded their time."""
    questioned: int = 0
    """Values that no supply can have. They are not judged, and a pass must hold whatever they were."""

    @property
    def title(self) -> str:
        """The quantity in words, with its phase."""
        return quantity_title(self.quantity) + (f", phase {self.phase}" if self.phase else "")

    @property
    def percentile(self) -> float:
        return float(self.statistic.rpartition("p")[2])

    @property
    def expected(self) -> int:
        """The values that the week can hold."""
        return self.used + self.flagged + self.excluded + self.questioned + self.missing

    @property
    def usable_percent(self) -> float:
        return 100 * self.used / (self.expected or 1)

    @property
    def accounted_percent(self) -> float:
        """The part of the values that were judged, or left out for a known reason."""
        return 100 * (self.used + self.flagged + self.excluded) / (self.expected or 1)

    @property
    def gravity(self) -> tuple[int, float]:
        """Sorts the worst check first: by verdict, then by margin."""
        return _GRAVITY[self.verdict], 100.0 if self.margin_percent is None else self.margin_percent

    def as_summary(self) -> "Check":
        """For a summary row: an unmeasured harmonic order is shown as its spectrum, with no limit."""
        if self.verdict != "not_measured" or not harmonic_order(self.quantity):
            return self
        return self.model_copy(update={"quantity": family(self.quantity), "upper": None})


class Basis(_Result):
    """The rules, settings and data that a result was made from."""

    rules_title: str
    rules_digest: str
    minimum_usable_percent: float
    exclude_flagged: bool
    settings: dict[str, float | bool | str | None]
    """The point's settings that choose and scale its limits."""
    intervals: int
    records: int
    flagged_records: int
    other_records: int
    """Records that were not judged because they are not 10-minute clock intervals."""
    origins: list[str]
    data_digest: str
    """A BLAKE2 hash of the values that were judged."""
    derived_flags: int = 0
    """Those of the flagged records that pqnet flagged, not the meter."""
    unknown_flags: int = 0
    """Those that version 0.1 stored without saying who flagged them."""
    sustained_records: int = 0
    """Those that were judged all the same, because the voltage stayed low or high."""
    interrupted_records: int = 0
    excluded_records: int = 0
    method: int = 1
    """2 since long dips are judged and doubts are kept; 1 in the results of version 0.1."""


class Assessment(_Result):
    """A point's verdict for one week."""

    format: Literal[1] = 1
    point: str
    rules: str
    start: datetime
    end: datetime
    timezone: str
    verdict: Verdict
    reason: str
    coverage: float
    """The part of the week's 10-minute intervals that have a record, from 0 to 1."""
    checks: list[Check]
    events: EventSummary
    notes: list[str]
    """What a reader must know besides: unconfirmed limits, simulated data, records left aside."""
    basis: Basis
    doubts: list[Doubt] = []
    """What was skipped, guessed or found in conflict. Each is also one of the `notes`."""
    not_covered: list[str] = []
    """The limited quantities that were not judged, or only in part."""
    excluded: list[Exclusion] = []
    verdict_without_exclusions: Verdict | None = None
    """The verdict with the excluded times put back; None if there are none."""
    provisional: bool = False
    """The week was not yet closed."""
    revision: int | None = None
    """1 for a closed week's first official result, raised each time it changes; otherwise None."""
    assessed_at: datetime | None = None

    @property
    def simulated(self) -> bool:
        return "simulation" in self.basis.origins

    @property
    def worst(self) -> Check | None:
        """The check that decides the verdict, or comes nearest to its limit."""
        measured = [check for check in self.checks if check.verdict != "not_measured"]
        return min(measured, key=lambda check: check.gravity, default=None)

    @property
    def worst_by_family(self) -> dict[str, Check]:
        """The worst check of each quantity, worst first. The orders of a spectrum are one quantity."""
        worst: dict[str, Check] = {}
        for check in sorted(self.checks, key=lambda check: check.gravity):
            worst.setdefault(family(check.quantity), check)
        return worst

    @property
    def unconfirmed(self) -> list[Check]:
        """The checks that took part in the verdict with a limit that nobody has confirmed."""
        return [c for c in self.checks if c.status == "unconfirmed" and c.verdict != "not_measured"]

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")
