"""Which side the flicker comes from."""

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.envelopes import Values
from pqnet_edge.flicker.share import Shares
from pqnet_schema.records import Direction

FAINTEST_PST = 0.2  # the bottom of a class A meter's range
MOSTLY = 0.75  # a side with this part of Pst squared is named alone
DAMPING = 1.1  # a ratio of two Pst values that the errors of Z do not make
_WEAK_SUPPLY = 0.2  # |Z| / |V / I| assumed when Z is unknown: a short-circuit power of five times the load

Phases = NDArray[np.bool_]


def direction_of(part: float) -> Direction:
    if part >= MOSTLY:
        return "downstream"
    return "upstream" if part <= 1 - MOSTLY else "both"


def overall_share(shares: Shares, phases: Phases) -> float:
    """The chosen phases' shares, weighted by their flicker."""
    return float(np.average(shares.share[phases], weights=shares.covariance("uu")[phases]))


def improvement(shares: Shares, phases: Phases) -> float:
    """Pst without the feeder over Pst with it."""
    pst, background, _ = (values[phases] for values in shares.pst())
    return float(np.linalg.norm(background) / (np.linalg.norm(pst) + 1e-100))


def caused_part(shares: Shares, phases: Phases) -> float:
    """The part of Pst squared that would go with the feeder.

    The share is a mean square, while Pst rests on high percentiles: a load that switches once a minute has a
    small share and may yet double Pst. Only a source has a share above 1, whatever the background seems.
    """
    share = overall_share(shares, phases)
    return share if share > 1 else 1 - improvement(shares, phases) ** 2


def share_through(impedance: complex, shares: Shares, phases: Phases) -> float:
    """The overall share that the covariances give for any supply impedance."""
    uu, up, uq = (shares.covariance(pair)[phases].sum() for pair in ("uu", "up", "uq"))
    return float(-(impedance.real * up + impedance.imag * uq) / uu)


def only_follows(shares: Shares, load_impedance: Values, phases: Phases) -> bool:
    """Whether the current changes too little, against the voltage, to be the cause on even a weak supply.

    `load_impedance` is |V / I| per phase. This clears a constant-power load, which flicker power blames.
    """
    uu, up, uq = (shares.covariance(pair)[phases] for pair in ("uu", "up", "uq"))
    largest = _WEAK_SUPPLY * load_impedance[phases] * np.hypot(np.minimum(up, 0), np.minimum(uq, 0))
    return bool(largest.sum() <= (1 - MOSTLY) * uu.sum())
