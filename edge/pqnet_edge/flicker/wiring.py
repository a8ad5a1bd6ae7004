"""Noticing current transformers that are reversed or on the wrong phase, and putting them right.

A wiring names, for each phase, the current channel (from 1) that carries it, negative if reversed.
"""

import cmath
import math
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqnet_schema.records import Mark

Wiring = tuple[int, ...]
Phasors = NDArray[np.complex128]

_BALANCED, _IMPOSSIBLE = math.radians(45), math.radians(100)  # spread of the phases' power angles
_SIMILAR = 0.25  # smallest over largest current; below it, single-phase loads can have any angles
_STIFF = 0.12  # |ΔV / ΔI| over |V / I|: lower than a machine's transient impedance
_LOAD_ANGLE, _SUPPLY_ANGLE = math.radians(20), math.radians(65)  # the usual ones
_ONE_PHASE_WEIGHT = 0.2  # of the usual supply angle: the supply of a socket is mostly resistance
_SIXTH = cmath.exp(1j * math.pi / 3)


class Miswiring(NamedTuple):
    marks: tuple[Mark, ...]
    correction: Wiring | None  # the likeliest; None if the right current was not measured at all

    @classmethod
    def mended_by(cls, wiring: Wiring) -> "Miswiring":
        moved = any(abs(channel) != phase for phase, channel in enumerate(wiring, 1))
        return cls((Mark.CURRENT_REVERSED,) * (min(wiring) < 0) + (Mark.CURRENT_WRONG_PHASE,) * moved, wiring)

    def then(self, wiring: Wiring) -> "Miswiring | None":
        """With a further correction after this one; None if the two cancel."""
        both = Miswiring.mended_by(tuple(int(n) for n in rewire(np.array(self.correction), wiring)))
        return both if both.marks else None


def rewire(current: NDArray[Any], wiring: Wiring) -> NDArray[Any]:
    """The currents (channels first) in phase order and flowing downstream."""
    signs = np.sign(wiring).astype(np.float32).reshape(-1, *[1] * (current.ndim - 1))
    return np.asarray(current[np.abs(wiring) - 1] * signs)


def check_wiring(
    voltage: Phasors, current: Phasors, apparent: complex | None = None, declared: complex | None = None
) -> Miswiring | None:
    """What looks wrong with the currents' wiring, if anything.

    `voltage` (to neutral) and `current` are mean phasors. Errors that leave the phases alike show only in
    `apparent`, a measured -ΔV / ΔI that is no supply's, beside the `declared` supply impedance if any.
    """
    if len(voltage) == 3 and _spread(voltage, current) > _IMPOSSIBLE:
        wiring = _balancing_wiring(voltage, current)
        return Miswiring.mended_by(wiring) if wiring else None
    sixths = None if apparent is None else _common_turn(voltage, current, apparent, declared)
    if sixths is None:
        return None
    if sixths != 3 and len(voltage) != 3:
        return Miswiring((Mark.CURRENT_WRONG_PHASE,), None)
    turned = voltage * _SIXTH**sixths
    return Miswiring.mended_by(
        min(_wirings(len(voltage)), key=lambda w: abs(rewire(voltage, w) - turned).sum())
    )


def _balancing_wiring(voltage: Phasors, current: Phasors) -> Wiring | None:
    """Six wirings make the phases alike, 60° apart: take the fewest mistakes, then a usual power factor."""
    if not np.abs(current).min() > _SIMILAR * np.abs(current).max():
        return None

    def cost(wiring: Wiring) -> float:
        moved = sum(abs(channel) != phase for phase, channel in enumerate(wiring, 1))
        mistakes = sum(channel < 0 for channel in wiring) + moved / 2
        angle = cmath.phase(np.vdot(rewire(current, wiring), voltage)) - _LOAD_ANGLE
        return mistakes + 0.2 * (1 - math.cos(angle)) + 0.3 * abs(math.sin(angle))

    alike = [w for w in _wirings(3) if _spread(voltage, rewire(current, w)) < _BALANCED]
    return min(alike, key=cost, default=None)


def _spread(voltage: Phasors, current: Phasors) -> float:
    power = voltage * current.conj()
    return float(np.abs(np.angle(power[:, None] * power.conj())).max())


def _wirings(phases: int) -> list[Wiring]:
    orders, signs = permutations(range(1, phases + 1)), list(product((1, -1), repeat=phases))
    return [tuple(n * s for n, s in zip(order, sign, strict=True)) for order in orders for sign in signs]


def _common_turn(
    voltage: Phasors, current: Phasors, apparent: complex, declared: complex | None
) -> int | None:
    """By how many sixths of a turn all currents must move for `apparent` to become a supply's impedance."""
    # One sixth either way is within what real supplies span.
    turns = {sixths: _SIXTH**sixths for sixths in (3, 2, 4)}
    if declared is not None:
        return next((n for n, turn in turns.items() if abs(apparent / turn / declared - 1) < 0.4), None)
    # Undeclared, the same signals could come from a machine following the voltage or from a branch that
    # looks towards the grid. Suspect the wiring only if it alone makes the feeder an ordinary load.
    power = complex(np.vdot(current, voltage))
    if abs(apparent) * np.linalg.norm(current) > _STIFF * np.linalg.norm(voltage) or _is_load(power):
        return None
    angles = {n: (cmath.phase(apparent / turn), power / turn) for n, turn in turns.items()}
    weight = 1 if len(voltage) == 3 else _ONE_PHASE_WEIGHT
    oddness = {
        n: weight * abs(angle - _SUPPLY_ANGLE) + abs(cmath.phase(load) - _LOAD_ANGLE)
        for n, (angle, load) in angles.items()
        if math.radians(-10) < angle < math.radians(100) and _is_load(load)
    }
    return min(oddness, key=oddness.__getitem__, default=None)


def _is_load(power: complex) -> bool:
    return power.real > 0.3 * abs(power)
