"""What an agent sends to `POST /v1/batches`, and what it gets back.

Within a version, fields are only ever added, and always with a default, so that an old agent keeps working
with a newer centre. Each side ignores the fields of an envelope that it does not know.
"""

from typing import Annotated, Final, Literal

from pydantic import AwareDatetime, BaseModel, Field, ValidationError

from pqnet_schema.events import Event
from pqnet_schema.records import Record

WIRE_VERSION: Final = 1
BATCHES_PATH = "/v1/batches"
TIME_HEADER = "Pqnet-Time"
"""Of a healthy `/healthz`: the centre's clock in seconds since 1970. `Date` can be seconds old."""

MAX_RECORDS = 1000
MAX_EVENTS = 200
MAX_BODY_BYTES = 16_000_000
MAX_INFLATED_BYTES = 32_000_000
MAX_PROBLEM_LENGTH = 500

AgentOrigin = Literal["agent", "simulation"]
Status = Literal["stored", "duplicate", "conflict", "rejected"]

_PRINTABLE = r"^[^\x00-\x1f\x7f]*$"
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=_PRINTABLE)]
Count = Annotated[int, Field(ge=0, lt=2**53)]


class Heartbeat(BaseModel):
    """How an agent is doing, as far as one point is concerned."""

    sent_at: AwareDatetime = Field(description="The agent's clock, from which the centre finds its offset")
    version: Label = Field(description="The agent's release of pqnet")
    backlog: Count = Field(default=0, description="Records and events that wait to be sent")
    longest_wait: float = Field(
        default=0, ge=0, le=1e10, description="Seconds that the oldest of them has waited"
    )
    set_aside: Count = Field(default=0, description="Records and events that the centre refused")
    spool_bytes: Count = 0
    signal: list[Label] = Field(
        default=[], max_length=32, description="What is wrong with the signal, if anything"
    )
    problem: Annotated[str, Field(max_length=MAX_PROBLEM_LENGTH, pattern=_PRINTABLE)] | None = None
    finished: bool = Field(
        default=False, description="The recordings are done: silence from here on is expected"
    )


class Envelope(BaseModel):
    """A batch without its records and events."""

    version: Literal[1]
    point: Label
    origin: AgentOrigin = "agent"
    heartbeat: Heartbeat | None = None


class Batch(Envelope):
    """Records and events of one point."""

    records: list[Record] = Field(default=[], max_length=MAX_RECORDS, fail_fast=True)
    events: list[Event] = Field(default=[], max_length=MAX_EVENTS, fail_fast=True)


class Outcome(BaseModel):
    """What became of one record or event."""

    status: Status
    reason: str | None = None

    @property
    def acknowledged(self) -> bool:
        """The centre holds this very item, so the agent may forget it."""
        return self.status in ("stored", "duplicate")


class Receipt(BaseModel):
    """One outcome for each item of a batch, in the batch's order. It is sent after the commit."""

    records: list[Outcome]
    events: list[Outcome]
    detail: str | None = Field(default=None, description="The first few reasons, if anything was refused")
    clock_offset: float | None = Field(default=None, description="Seconds that the agent's clock is ahead")


def _field_path(location: tuple[int | str, ...]) -> str:
    """A place in a JSON document, such as `records[3].pst[0]`."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part:.60}" for part in location).lstrip(".")


def first_fault(error: ValidationError) -> str:
    """The first thing that is wrong with a document, with its place."""
    fault = error.errors(include_url=False, include_input=False)[0]
    message = fault["msg"].removeprefix("Value error, ")
    return f"{_field_path(fault['loc'])}: {message}" if fault["loc"] else message
