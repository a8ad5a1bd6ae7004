"""Which channels a meter has, and in which rows of its arrays."""

from dataclasses import dataclass

from pqnet_edge.meter.settings import FeederSettings, MeterSettings


@dataclass(frozen=True)
class FeederRows:
    """`rows` holds its currents, one for each phase; None where only the voltage is measured."""

    name: str
    settings: FeederSettings
    rows: slice | None


@dataclass(frozen=True)
class ChannelLayout:
    """The voltages come first, then the currents of each feeder."""

    settings: MeterSettings
    rate: float
    phases: int
    feeders: tuple[FeederRows, ...]

    @property
    def voltages(self) -> slice:
        return slice(0, self.phases)

    @property
    def channels(self) -> int:
        return self.phases * (1 + sum(feeder.rows is not None for feeder in self.feeders))

    @property
    def cycle(self) -> float:
        """Samples in a nominal cycle."""
        return self.rate / self.settings.nominal_frequency

    @property
    def slack(self) -> float:
        """Two times closer than this many samples count as the same."""
        return max(1.0, self.rate / 1000)
