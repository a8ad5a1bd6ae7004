"""One thing that adds flicker, and its match to the network."""

from dataclasses import dataclass, replace

import numpy as np

from pqnet_central.analysis.location.arrays import Floats
from pqnet_central.analysis.location.cone import Factors
from pqnet_central.analysis.location.grid import Monitors
from pqnet_central.analysis.location.matching import Match, Pattern, match

MOST_BLUR = 0.5


@dataclass(frozen=True)
class Component:
    """Something that adds `values` x `activity` to Pst ** exponent.

    `free` is as in `Factors`, and `edges` are the factors that it was made from. `match` is None where the
    network's impedances cannot be used, and `ignored` is a monitor left out of it. `in_step` says that its
    activity could not be told from another's. `mixed_in` is the most of another that the network found in its
    pattern. `perhaps_two` says that it may be two close sources. `feeder` is the monitor whose feeder
    carries it.
    """

    values: Floats
    errors: Floats
    activity: Floats
    free: Floats
    match: Match | None = None
    ignored: int | None = None
    in_step: bool = False
    feeder: int | None = None
    edges: tuple[int, ...] = ()
    mixed_in: float = 0
    perhaps_two: bool = False

    @property
    def loudest(self) -> int:
        return int((self.values - 2 * self.errors).argmax())

    @property
    def steady(self) -> bool:
        return bool(np.ptp(self.activity) == 0)

    @property
    def home(self) -> int:
        """The monitor on its feeder, or else the loudest."""
        return self.loudest if self.feeder is None else self.feeder

    def contribution(self) -> Floats:
        return np.outer(np.maximum(self.values, 0), self.activity)


def pattern_among(found: list[Component], index: int, blur: Floats, factors: Factors) -> Pattern:
    """The admixtures are the components, then the tide."""
    others = np.column_stack([each.values for each in found]) * (np.arange(len(found)) != index)
    return Pattern(
        found[index].values,
        found[index].errors,
        factors.exponent,
        np.hstack([others, factors.tide]),
        np.append(blur, 1),
    )


def matched(component: Component, pattern: Pattern, monitors: Monitors) -> Component:
    """Impedances help only if the monitors on modelled buses see the component well."""
    seen = np.where(monitors.modelled & (component.values > 3 * component.errors), component.values, 0)
    if seen.max() <= 0.3**pattern.exponent * np.abs(component.values).max():
        return replace(component, match=None)
    return replace(component, match=match(monitors, pattern))
