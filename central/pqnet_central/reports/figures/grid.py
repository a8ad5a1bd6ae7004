"""A network as the diagrams see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pqnet_central.reports.figures import canvas, layout

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from scipy.sparse import csr_array

FLOW = "#1f4e79"
SOURCE = "#6b3fa0"
UNMONITORED = "#9aa4af"
NEAR_LIMIT = 0.8
ARROWHEAD = np.array([1, -0.8 + 0.75j, -0.8 - 0.75j])


@dataclass(frozen=True)
class DiagramBus:
    """`plt` is its worst point's. `source` and `candidate` name a source that is, or may be, here."""

    name: str
    kv: float
    plt: float | None = None
    limit: float | None = None
    source: str = ""
    candidate: str = ""
    infeed: bool = False
    latitude: float | None = None
    longitude: float | None = None

    @property
    def severity(self) -> float:
        """Plt as a part of its limit; negative where either is unknown."""
        return self.plt / self.limit if self.plt is not None and self.limit else -1.0

    @property
    def colour(self) -> str:
        if self.severity < 0:
            return UNMONITORED
        return (
            canvas.BAD if self.severity > 1 else canvas.CAUTION if self.severity > NEAR_LIMIT else canvas.GOOD
        )


@dataclass(frozen=True)
class DiagramBranch:
    """A branch between two busbars' numbers. A positive `flow` carries flicker from `start` to `end`."""

    start: int
    end: int
    flow: float = 0.0


@dataclass(frozen=True)
class Diagram:
    busbars: Sequence[DiagramBus]
    links: Sequence[DiagramBranch]

    @cached_property
    def graph(self) -> csr_array:
        return layout.adjacency(len(self.busbars), [(link.start, link.end) for link in self.links])

    @property
    def is_mapped(self) -> bool:
        places = [(bus.latitude, bus.longitude) for bus in self.busbars if bus.latitude is not None]
        return len(places) >= 0.8 * len(self.busbars) and len(set(places)) > 1

    def flow_weight(self, link: DiagramBranch) -> float:
        """From 0 to 1, the strongest flow being 1."""
        return float(np.sqrt(abs(link.flow) / self._strongest_flow))

    @cached_property
    def _strongest_flow(self) -> float:
        return max((abs(link.flow) for link in self.links), default=0) or 1

    def around(self, centre: int, most: int) -> Diagram:
        """The `most` busbars nearest to one, which comes first; of equally near ones, the most notable."""
        distance = layout.hops(self.graph, [centre])
        interest = np.array([-bus.severity - 9 * bool(bus.source or bus.candidate) for bus in self.busbars])
        kept = [int(bus) for bus in np.lexsort((interest, distance))[:most] if np.isfinite(distance[bus])]
        number = {bus: index for index, bus in enumerate(kept)}
        links = [link for link in self.links if link.start in number and link.end in number]
        return Diagram(
            [self.busbars[bus] for bus in kept],
            [DiagramBranch(number[link.start], number[link.end], link.flow) for link in links],
        )

    def legend(self) -> list[tuple[Artist, str]]:
        from matplotlib.lines import Line2D

        entries: list[tuple[Artist, str]] = [
            (canvas.swatch(canvas.BAD), "Plt over the limit"),
            (canvas.swatch(canvas.CAUTION), f"Over {100 * NEAR_LIMIT:.0f} % of it"),
            (canvas.swatch(canvas.GOOD), "Lower"),
            (canvas.swatch(UNMONITORED), "Not judged"),
        ]
        if any(link.flow for link in self.links):
            entries.append((Line2D([], [], color=FLOW, marker=">", markersize=4, lw=1.3), "Flicker flow"))
        if any(bus.source for bus in self.busbars):
            entries.append((Line2D([], [], color=SOURCE, marker="*", markersize=8, lw=0), "Source"))
        return entries
