"""Rings that look closed in a one-line diagram, though every phase is open somewhere in them."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from scipy.cluster.hierarchy import DisjointSet

from pqnet_schema.network import Branch

_PHASES = "123"


def false_ties(branches: Sequence[Branch], fed: Collection[str]) -> set[str]:
    """The ids of the branches that close such rings: where laterals on different phases meet.

    No current can go round, so for the impedances the ring is open there. `fed` are the buses with an infeed.
    """
    if not any(branch.phases for branch in branches):
        return set()
    buses = {*fed, *(bus for branch in branches for bus in (branch.from_bus, branch.to_bus))}
    drawn, by_phase = _joined(buses, fed), {phase: _joined(buses, fed) for phase in _PHASES}
    steps = {phase: _steps_from_supply(branches, fed, phase) for phase in _PHASES}

    def distance(branch: Branch) -> int:
        return min(steps[phase].get(branch.id, len(branches)) for phase in branch.phases or _PHASES)

    ties = set()
    for branch in sorted(branches, key=distance):
        ends = branch.from_bus, branch.to_bus
        extends = [by_phase[phase].merge(*ends) for phase in branch.phases or _PHASES]
        if not drawn.merge(*ends) and all(extends):
            ties.add(branch.id)
    return ties


def _joined(buses: Collection[str], fed: Collection[str]) -> DisjointSet:
    """Each bus alone, except that the supply joins those that it feeds."""
    sets = DisjointSet(buses)
    for bus in fed:
        sets.merge(bus, next(iter(fed)))
    return sets


def _steps_from_supply(branches: Sequence[Branch], fed: Collection[str], phase: str) -> dict[str, int]:
    """By branch id, along one phase."""
    links = defaultdict(list)
    for branch in (each for each in branches if phase in (each.phases or _PHASES)):
        links[branch.from_bus].append((branch.id, branch.to_bus))
        links[branch.to_bus].append((branch.id, branch.from_bus))
    queue, steps = [(bus, 0) for bus in fed], dict[str, int]()
    for near, count in queue:
        for name, far in links.pop(near, ()):
            steps.setdefault(name, count)
            queue.append((far, count + 1))
    return steps
