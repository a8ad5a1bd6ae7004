"""What a weekly job is: a question to PostgreSQL, and a short piece of work that can be repeated."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection, Engine

from pqnet_central.store.work import Clock, Work


@dataclass(frozen=True)
class Job:
    """A kind of weekly work.

    `due` lists what is left to do, most urgent first, and changes nothing. `run` does one item in
    transactions of its own, after which `due` no longer lists it. No two workers run the same item at once,
    but an item may be handed out again after it was done, so `run` first looks whether it is still needed.
    When `run` raises, the failure is recorded and the item is tried again later.
    """

    name: str
    due: Callable[[Connection, Clock], Sequence[Work]]
    run: Callable[[Engine, Work, Clock], object]
    time_limit: timedelta = timedelta(minutes=10)
    most_per_message: int = 1
    """For items so quick that the broker's cost would show. The items of a message share its time limit."""
    in_background: bool = False
    """For work that waits for another's server. It runs in a thread, without a time limit, so that the
    worker's process is free for other jobs meanwhile."""
    run_together: Callable[[Engine, Sequence[Work], Clock], Collection[Work]] | None = None
    """A quicker way for the items of a message. It returns those that it did, and `run` gets the others."""
