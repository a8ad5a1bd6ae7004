"""A possible source, as it passes from the separation to the findings."""

from dataclasses import dataclass, field, replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats, Indices, known_mean
from pqnet_central.analysis.location.channels import Channels
from pqnet_central.analysis.location.identification.matching import Match, Pattern, match
from pqnet_central.analysis.location.separation.factorisation import Factors


@dataclass(frozen=True)
class Component:
    """A possible source: it adds `values` x `activity` to Pst ** exponent.

    Attributes
    ----------
    free, factor_indices
        Its activity with the noise left in, and the factors that it was made from.
    match
        None where the network's impedances cannot be used.
    correlated
        Its activity could not be told from another component's.
    same_hours
        It and another component are seldom seen without each other.
    feeder
        The monitor whose feeder carries it.
    mixed_in
        The largest part of another component that the match found in its pattern.
    perhaps_two
        It may be two sources with nearly collinear patterns.
    doubt
        The standard error of `values`, with what other components may have mixed into them.
    by_phase, state
        Once `values` are by monitor: states x monitors x channels, and the network's state in each interval.
    changed
        Its pattern changed with a state that the network file does not have.
    pattern
        Its number among the patterns that signatures measured.
    """

    values: Floats
    errors: Floats
    activity: Floats
    free: Floats
    match: Match | None = None
    correlated: bool = False
    same_hours: bool = False
    feeder: int | None = None
    factor_indices: tuple[int, ...] = ()
    mixed_in: float = 0
    perhaps_two: bool = False
    doubt: Floats = field(default_factory=lambda: np.zeros(()))
    by_phase: Floats = field(default_factory=lambda: np.zeros((0, 0, 3)))
    state: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    changed: bool = False
    pattern: int | None = None

    @property
    def loudest(self) -> int:
        return int((self.values - 2 * self.errors).argmax())

    @property
    def steady(self) -> bool:
        return bool(np.ptp(self.activity) == 0)

    @property
    def reference_row(self) -> int:
        """The monitor on its feeder, or else the loudest."""
        return self.loudest if self.feeder is None else self.feeder

    def contribution(self) -> Floats:
        """Monitors x intervals."""
        parts: Floats = known_mean(self.by_phase, axis=2)[self.state].T * self.activity
        return parts

    def at(self, monitor: int) -> Floats:
        """Intervals x channels: its contribution at one monitor."""
        parts: Floats = self.by_phase[self.state, monitor] * self.activity[:, None]
        return parts

    def by_monitor(self, channels: Channels) -> "Component":
        return replace(
            self,
            values=channels.mean(self.values),
            errors=channels.mean(self.errors),
            doubt=channels.mean(np.maximum(self.doubt, self.errors)),
            by_phase=channels.by_phase(np.maximum(self.values, 0))[None],
            state=np.zeros(len(self.activity), np.intp),
        )


def pattern_among(found: list[Component], index: int, crosstalk: Floats, factors: Factors) -> Pattern:
    """One component's pattern. The other components and the common background may be mixed into it."""
    others = np.column_stack([each.values for each in found]) * (np.arange(len(found)) != index)
    return Pattern(
        found[index].values,
        found[index].errors,
        factors.exponent,
        np.hstack([others, factors.common_background]),
        np.append(crosstalk, 1),
    )


def matched(component: Component, pattern: Pattern, channels: Channels, *, rivals: bool = False) -> Component:
    """Impedances help only if the monitors on modelled buses see the component well."""
    seen = np.where(channels.modelled & (component.values > 3 * component.errors), component.values, 0)
    if seen.max() <= 0.3**pattern.exponent * np.abs(component.values).max():
        return replace(component, match=None)
    return replace(component, match=match(channels, pattern, rivals=rivals))
