"""Which side the flicker comes from."""

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.envelopes import Values
from pqnet_edge.flicker.share import Shares
from pqnet_schema.records import Direction

FAINTEST_PST = 0.2  # the bottom of a class A meter's range
MOSTLY = 0.75  # a side with this share is named alone
_EXPLAINED = 0.85
_WEAK_SUPPLY = 0.2  # |Z| / |V / I| assumed when Z is unknown: a short-circuit power of five times the load

Phases = NDArray[np.bool_]


def direction_of(share: float) -> Direction:
    if share >= MOSTLY:
        return "downstream"
    return "upstream" if share <= 1 - MOSTLY else "both"


def overall_share(shares: Shares, phases: Phases) -> float:
    """The chosen phases' shares, weighted by their flicker."""
    return float(np.average(shares.share[phases], weights=shares.covariance("uu")[phases]))


def share_through(impedance: complex, shares: Shares, phases: Phases) -> float:
    """The overall share that the covariances give for any supply impedance."""
    uu, up, uq = (shares.covariance(pair)[phases].sum() for pair in ("uu", "up", "uq"))
    return float(-(impedance.real * up + impedance.imag * uq) / uu)


def drives_a_machine(apparent: complex, shares: Shares, phases: Phases) -> bool:
    """Whether the flicker is just what the current drops across a passive impedance downstream.

    `apparent` is the measured -ΔV / ΔI. A motor follows the voltage too strongly for `only_follows`.
    """
    passive = apparent.imag < 0 and apparent.real < -0.2 * apparent.imag
    return passive and share_through(apparent, shares, phases) >= _EXPLAINED


def only_follows(shares: Shares, load_impedance: Values, phases: Phases) -> bool:
    """Whether the current changes too little, against the voltage, to be the cause on even a weak supply.

    `load_impedance` is |V / I| per phase. This clears a constant-power load, which flicker power blames.
    """
    uu, up, uq = (shares.covariance(pair)[phases] for pair in ("uu", "up", "uq"))
    largest = _WEAK_SUPPLY * load_impedance[phases] * np.hypot(np.minimum(up, 0), np.minimum(uq, 0))
    return bool(largest.sum() <= (1 - MOSTLY) * uu.sum())
