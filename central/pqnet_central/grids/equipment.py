"""From lines in ohms and transformers by their rating plates to a network in per unit.

Such data seldom states each bus's voltage, so that is followed from bus to bus along the branches.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from pqnet_central.grids.draft import Draft, impedance_keys

# A winding's rated voltage lies this near its level: 433 V on 400 V is 8 %.
_SAME_LEVEL = 0.1


@dataclass(frozen=True)
class Element:
    """A line or transformer between two buses. Impedances are per phase of the three-phase equivalent.

    `ohms` and `zero_ohms` are referred to the side of `end`; `per_unit` is for data that is given so.
    """

    name: str | None
    start: str
    end: str
    ohms: complex | None = None
    zero_ohms: complex | None = None
    per_unit: complex | None = None
    zero_per_unit: complex | None = None
    rated_kv: tuple[float, float] | None = None
    """A transformer's, between lines, at `start` and at `end`."""
    phases: str | None = None
    """Those that it takes at `start`, if fewer than three."""
    vector_group: str | None = None
    normally_open: bool = False

    @property
    def changes_level(self) -> bool:
        return self.rated_kv is not None and abs(math.log(self.rated_kv[0] / self.rated_kv[1])) > _SAME_LEVEL


@dataclass
class Equipment:
    """`kv` holds the voltages that are stated, and `levels` the nominal ones to round a rating to."""

    elements: list[Element] = field(default_factory=list)
    kv: dict[str, float] = field(default_factory=dict)
    levels: Sequence[float] = ()

    def add_to(self, draft: Draft) -> dict[str, float]:
        """Add the branches, and return the voltage of each bus whose level could be followed."""
        elements = _banks_joined(self.elements)
        kv, behind_one_phase = self._follow_levels(elements)
        for each in elements:
            if each.start not in kv or each.end not in kv:
                draft.assumptions["branches that are joined to no bus of known voltage were left out"] += 1
                continue
            base = kv[each.end] ** 2 / draft.base_mva
            positive = each.per_unit if each.ohms is None else each.ohms / base
            zero = each.zero_per_unit if each.zero_ohms is None else each.zero_ohms / base
            keys = {
                # Behind a one-phase transformer without a vector group, conductors have numbers of their own.
                "phases": None if each.start in behind_one_phase else each.phases,
                "vector_group": each.vector_group,
                "normally_open": each.normally_open,
                **impedance_keys(zero, "0"),
            }
            draft.add_branch(each.start, each.end, positive, each.name, **keys)
        return kv

    def _follow_levels(self, elements: Sequence[Element]) -> tuple[dict[str, float], set[str]]:
        at_bus = defaultdict(list)
        for each in elements:
            at_bus[each.start].append((each, each.end, 1))
            at_bus[each.end].append((each, each.start, 0))
        kv, behind_one_phase = dict(self.kv), set[str]()
        # Where no voltage is stated, a transformer's rating gives the first; the highest is the supply's.
        rated = [(each.rated_kv[0], each.start) for each in elements if each.rated_kv]
        waiting = deque(kv)
        for rating, first in [(0.0, None), *sorted(rated, key=lambda pair: -pair[0])]:
            if first is not None and first not in kv:
                kv[first] = self.level(rating)
                waiting.append(first)
            while waiting:
                bus = waiting.popleft()
                for each, other, side in at_bus[bus]:
                    if other in kv:
                        continue
                    steps = each.rated_kv if each.changes_level else None
                    kv[other] = self.level(steps[side]) if steps else kv[bus]
                    if bus in behind_one_phase or (steps and each.phases and side and not each.vector_group):
                        behind_one_phase.add(other)
                    waiting.append(other)
        return kv, behind_one_phase

    def level(self, rated: float) -> float:
        """The nominal voltage that a rated one stands for."""
        nearest = min(self.levels, key=lambda level: abs(math.log(level / rated)), default=rated)
        return nearest if abs(math.log(nearest / rated)) <= _SAME_LEVEL else float(f"{rated:.4g}")


def transformer_ohms(percent: complex, kva: float, line_kv: float) -> complex:
    """From the short-circuit voltage and the three-phase rating."""
    return percent / 100 * line_kv**2 / (kva / 1000)


def vector_group(high: str, low: str, leads: bool = False) -> str:
    """From two windings, each `D`, `Y` or `YN`. The lower voltage lags by 30°, or `leads`, if they differ."""
    return f"{high}{low.lower()}{0 if high[0] == low[0] else 11 if leads else 1}"


def _banks_joined(elements: Iterable[Element]) -> list[Element]:
    """One-phase units between the same buses on different phases are one branch, not parallel ones."""
    joined: list[Element] = []
    bank_of: dict[tuple[str, str, bool], int] = {}
    for each in elements:
        place = bank_of.setdefault((each.start, each.end, each.normally_open), len(joined))
        bank = joined[place] if place < len(joined) else each
        # Units of a delta or open-delta bank share a phase with the next.
        may_share = 1 if each.rated_kv and len(each.phases or "") == 2 else 0
        if bank is not each and each.phases and (bank.phases or may_share):
            taken = set(bank.phases or "123")
            if len(taken & set(each.phases)) <= may_share or (may_share and not bank.phases):
                phases = "".join(sorted(taken | set(each.phases)))
                joined[place] = replace(bank, phases=None if len(phases) == 3 else phases)
                continue
        joined.append(each)
    return joined
