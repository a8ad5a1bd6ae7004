"""A share as one point sees it."""

from typing import NamedTuple

from pqnet_central.analysis.location.results import Basis


class SufferedShare(NamedTuple):
    """One source at one point. `share` is None where only its range, `low` to `high`, is known."""

    number: int
    feeder_point: str | None
    bus: str | None
    basis: Basis
    share: float | None
    low: float
    high: float
    plt95_without: float | None
