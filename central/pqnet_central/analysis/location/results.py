"""What source location says about a week. `Location` is also the JSON of `pqnet locate`."""

from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

LIKELY = 0.5  # probability: more likely than not
Confidence = Literal["high", "medium", "low"]
Basis = Literal["measured", "inferred"]
Side = Literal["downstream", "upstream", "both", "undetermined"]
Outcome = Literal["sources_found", "quiet", "insufficient_data"]


class _Result(BaseModel):
    model_config = ConfigDict(
        frozen=True, validate_by_name=True, serialize_by_alias=True, allow_inf_nan=False
    )


class Candidate(_Result):
    """A bus that the evidence cannot rule out; `score` is the probability that the source is there."""

    bus: str
    score: float
    reason: str


class Relief(_Result):
    """A point's Plt with and without one source.

    Attributes
    ----------
    limit
        The point's Plt limit, if it has one.
    plt95
        The 95 % value of Plt on the worst phase, as measured.
    plt95_without
        The same from (Pst ** a - own ** a) ** (1 / a), where `own` is the source's Pst.
    failing
        Whether `plt95` is over the limit.
    """

    point: str
    limit: float | None
    plt95: float
    plt95_without: float
    failing: bool


class Source(_Result):
    """One independent source of flicker.

    Attributes
    ----------
    number
        1 for the strongest source.
    bus
        The bus at which it is more likely than not. None where that cannot be told; the confidence is then
        low, and `candidates` still lists the possible buses.
    confidence
        In the bus, not in the shares.
    candidates
        Every bus not ruled out, best first. Together they hold at least 99 % of the probability.
    monitored
        Whether its feeder or its likeliest bus has a monitor.
    active_percent
        Intervals in which its Pst is above a fifth of `pst95`. [%]
    shares
        By point id: its part of the week's sum of Pst ** exponent. [0 to 1]
    share_ranges, share_basis
        By point id: the range in which the share lies, and whether it was measured or inferred from Pst.
    hourly
        By point id, where it was measured: the share and its range in each hour from the start.
    through
        For a source outside the network model, the buses by which its flicker enters.
    pattern
        The number of its pattern among those that signatures measured, from 0.
    relief
        Plt without it, at points where its share is 5 %, or 0.5 % if the point is over its limit.
    """

    number: int
    bus: str | None
    summary: str
    confidence: Confidence
    candidates: list[Candidate]
    reasons: list[str]
    monitored: bool
    feeder_point: str | None = Field(description="The point on whose feeder the source was measured.")
    next_monitor: str | None = Field(
        description="The bus where a monitor would best separate the candidates."
    )
    loudest_point: str
    pst95: float = Field(description="The source's own Pst at its loudest point: 95 % value while active.")
    active_percent: float
    activity: list[float | None] = Field(
        description="The source's own Pst at its loudest point, per 10 minutes from the start; null: no data."
    )
    shares: dict[str, float]
    relief: list[Relief]
    share_ranges: dict[str, tuple[float, float]] = {}
    share_basis: dict[str, Basis] = {}
    hourly: dict[str, list[tuple[float, float, float] | None]] = {}
    through: list[str] = []
    pattern: int | None = None

    @model_validator(mode="after")
    def _name_no_mere_guess(self) -> Self:
        """Decides "cannot tell" for every reader, also in results that version 0.1 stored."""
        if self.likely_bus is None and not self.feeder_point:
            self.__dict__.update(bus=None, confidence="low")  # the model is frozen
        return self

    @property
    def likely_bus(self) -> str | None:
        """The best candidate, unless the source is more likely than not at another one."""
        best = max((each.score for each in self.candidates), default=0)
        return self.bus if self.feeder_point or best >= LIKELY else None


class PointSeverity(_Result):
    """A point's flicker in the week.

    Attributes
    ----------
    intervals
        The number of usable 10-minute values.
    pst95, plt95
        The 95 % values on the worst phase.
    limit
        The point's Plt limit, if it has one.
    background_share
        The part of its flicker that no named source explains. [0 to 1]
    """

    point: str
    bus: str | None
    intervals: int
    pst95: float
    plt95: float | None
    limit: float | None
    background_share: float


class Transfer(_Result):
    """A flicker transfer coefficient (IEC TR 61000-3-7), measured while one source dominates two points.

    Attributes
    ----------
    coefficient
        The median of Pst at `to_point` over Pst at `from_point`. [unitless]
    low, high
        Its 95 % confidence interval, with 2 % gain error in each meter.
    intervals
        The number of 10-minute intervals used.
    source
        The source's `number`.
    """

    from_point: str = Field(alias="from")
    to_point: str = Field(alias="to")
    coefficient: float
    low: float
    high: float
    intervals: int
    source: int
    basis: Basis = "inferred"


class Flow(_Result):
    """Flicker through one point's current transformers.

    `watts` is the week's mean flicker power over all phases, positive when flicker travels from `bus` into
    the branch or feeder. `towards_bus_percent` and `away_percent` count the intervals with clear flicker.
    """

    point: str
    bus: str
    branch: str | None
    far_bus: str | None
    feeder: str | None
    watts: float | None
    towards_bus_percent: float
    away_percent: float
    intervals: int


class Balance(_Result):
    """Flicker power at a busbar. A positive `remainder_watts` enters through what has no meter."""

    bus: str
    arriving_watts: float
    leaving_watts: float
    remainder_watts: float
    unmetered_branches: list[str]


class Trace(_Result):
    """Where following the measured directions backwards ended, and in how many intervals.

    `kind` is `feeder` (behind `point`), `busbar` (on it, or on a feeder without a meter) or `beyond`
    (there, or past one of its branches without a meter). `path` lists the buses from the origin outwards.
    """

    bus: str
    kind: Literal["feeder", "busbar", "beyond"]
    point: str | None
    intervals: int
    path: list[str]


class IncidentPoint(_Result):
    """An incident at one point: `duration` in seconds, residual voltage in % of the reference voltage."""

    point: str
    bus: str | None
    kind: str
    start: datetime
    duration: float | None
    residual_percent: float
    direction: Side


class Incident(_Result):
    """Dips and interruptions that start within 2 s at two or more points.

    Attributes
    ----------
    duration
        At the deepest point. [s]
    origin_bus, candidates
        The likeliest bus of the fault, and all that are not ruled out.
    origin_point
        The point that measured the cause on its own feeder, if one did.
    points
        Deepest first.
    """

    start: datetime
    duration: float | None
    origin_bus: str | None
    origin_point: str | None
    candidates: list[str]
    reason: str
    points: list[IncidentPoint]


class NetworkChange(_Result):
    """A time in which the readings show the network in a state that the network file does not have.

    Attributes
    ----------
    start, end
        Of the first such time. They are only as exact as the sources' activity lets them be seen.
    daily
        It comes at the same times every day.
    points
        Where the flicker changed most, against the rest.
    """

    start: datetime
    end: datetime
    daily: bool
    points: list[str]


class Notice(_Result):
    """Something about the data or the model that the reader should know before trusting the result."""

    kind: Literal[
        "missing_data", "flagged", "reversed_ct", "disagreeing_point", "network", "unexplained", "signature"
    ]
    point: str | None = None
    text: str


class Location(_Result):
    """A week's answer.

    Attributes
    ----------
    outcome
        "sources_found", "quiet", or "insufficient_data" when too little was measured to say.
    simulated
        Whether any record came from the simulator.
    sources
        Strongest first.
    points, transfer
        Each point's flicker, and the transfer coefficients between points.
    flows, balances, traces
        How flicker travels, where currents are measured.
    incidents
        Dips seen at several points.
    changes
        Changes of the network that its file does not have. Each has a warning too.
    warnings
        Problems with the data or the network model.
    """

    version: Literal[1] = 1
    start: datetime
    end: datetime
    outcome: Outcome
    summary: str
    exponent: float = Field(description="The summation exponent behind shares and relief.")
    simulated: bool = False
    sources: list[Source] = []
    points: list[PointSeverity] = []
    transfer: list[Transfer] = []
    flows: list[Flow] = []
    balances: list[Balance] = []
    traces: list[Trace] = []
    incidents: list[Incident] = []
    changes: list[NetworkChange] = []
    warnings: list[Notice] = []
