"""What is connected to a simulated network. This is the truth that the locator never sees."""

from dataclasses import dataclass
from typing import Literal

from pqnet_schema.network import Network

LoadKind = Literal["passive", "motor", "drive"]
SourceKind = Literal["furnace", "welder", "wind", "crusher"]


@dataclass(frozen=True)
class Load:
    """A steady load. Against flicker it is an impedance, a motor's leakage reactance or a constant power."""

    bus: str
    mw: float
    mvar: float
    kind: LoadKind = "passive"
    feeder: str | None = None


@dataclass(frozen=True)
class FlickerSource:
    """A fluctuating load that gives `pst` at its own bus when it works hardest.

    It then draws `mw` and `mvar` on average (negative: it generates). `schedule` holds its level, 0 to 1, in
    each 10-minute interval; without one it follows the habits of its kind.
    """

    bus: str
    kind: SourceKind
    pst: float
    mw: float = 0.0
    mvar: float = 0.0
    feeder: str | None = None
    schedule: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Fault:
    """A three-phase short circuit through `x_pu`, `after` seconds from the start, on a busbar or a feeder."""

    bus: str
    after: float
    duration: float
    x_pu: float
    feeder: str | None = None


@dataclass(frozen=True)
class Scenario:
    """`background` is the typical Pst that small loads and the outside grid cause by themselves.

    `meter_error` blurs the flicker in quick records twice: as a fixed gain of each meter, within that
    fraction, and as the standard deviation of every reading. `supply_voltage` is the infeeds', per unit.
    """

    network: Network
    loads: tuple[Load, ...] = ()
    sources: tuple[FlickerSource, ...] = ()
    faults: tuple[Fault, ...] = ()
    background: float = 0.12
    meter_error: float = 0.02
    supply_voltage: float = 1.04

    @property
    def connected(self) -> tuple[FlickerSource | Load, ...]:
        return (*self.sources, *self.loads)
