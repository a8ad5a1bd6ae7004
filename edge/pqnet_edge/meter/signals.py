"""The front of the meter: the samples of one unbroken segment, screened, decimated and tracked."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Floats
from pqnet_edge.dsp.envelope import Decimator, Demodulator
from pqnet_edge.dsp.health import Screen
from pqnet_edge.dsp.resampling import REACH, continue_periodically, interpolation_table
from pqnet_edge.dsp.sliding_buffer import SlidingBuffer
from pqnet_edge.dsp.synchronisation import Tracker, edge_frequency
from pqnet_edge.dsp.zero_crossings import ZeroCrossings
from pqnet_edge.meter.layout import ChannelLayout

LOOKAHEAD_SECONDS = 1.4
"""The filters are centred, so a value needs the samples this far on either side of it."""

_FLOOR = 0.02
_BRIDGED_CYCLES = 0.5  # Up to this length the previous cycle can fill a gap, for flicker and frequency.


class Signals:
    """Sample 0 is the segment's first. Both ends are continued periodically, so no filter sees an edge."""

    def __init__(self, layout: ChannelLayout) -> None:
        settings, mains = layout.settings, layout.settings.nominal_frequency
        self._layout = layout
        self._floor = _FLOOR * settings.nominal_voltage
        self.lookahead = math.ceil(LOOKAHEAD_SECONDS * layout.rate)
        self.length: int | None = None
        self.table = interpolation_table(layout.cycle)
        self.raw = SlidingBuffer(layout.channels, np.float32, -self.lookahead)
        self.raw.extend(self.lookahead)
        self.screen = Screen(
            self.raw, layout.phases, settings.nominal_voltage, layout.cycle, _full_scales(layout), self.table
        )
        self.decimator = Decimator(self.raw, layout.phases, layout.rate, mains)
        self.demodulator = Demodulator(self.decimator.signals, self.decimator.rate, mains)
        self.stride = self.decimator.factor * self.demodulator.factor
        crossings = ZeroCrossings(
            self.decimator.signals, layout.phases, self.decimator.factor, layout.cycle, self._floor
        )
        self.tracker = Tracker(
            self.demodulator.envelopes, layout.phases, layout.rate, self.stride, mains, self._floor, crossings
        )

    def advance(self, *, final: bool = False) -> None:
        """Work through the samples appended to `raw`; `final` says that no more will come."""
        opening = self.screen.end == 0
        self.screen.advance(self._layout.rate / self.tracker.frequency, final=final)
        end = self.screen.end
        if final:
            self.length = end
            offset = self.raw.extend(self.lookahead)
            self.raw.data[:, offset:] = 0
        if opening or final:
            self._continue_ends(end, opening, final)
        self.decimator.advance(self.raw.end if final else end)
        first = self.demodulator.envelopes.end
        self.demodulator.advance()
        self.blank(self.demodulator.envelopes.view(first, self.demodulator.envelopes.end), first, self.stride)
        self.tracker.advance(self.length)

    def blank(self, series: Floats, first: int, stride: int) -> None:
        """Set NaN where a series, whose value m stands at sample m x `stride`, rests on a long gap."""
        if self.screen.bridged:
            cycle = self._layout.cycle
            positions = (first + np.arange(series.shape[1], dtype=float)) * stride
            bridged = self.screen.bridged.touching(
                positions - 2 * cycle, positions + 2 * cycle, _BRIDGED_CYCLES * cycle
            )
            series[bridged[: len(series)]] = np.nan

    def drop_before(self, position: float) -> None:
        """Forget the samples before `position`, and all that no filter needs any more."""
        first = math.floor(position)
        self.raw.drop_before(first)
        self.screen.drop_before(first)
        self.decimator.signals.drop_before(min(first // self.decimator.factor, self.demodulator.oldest_input))
        self.decimator.squares.drop_before(first // self.decimator.factor)
        self.demodulator.envelopes.drop_before(min(first // self.stride, self.tracker.oldest_input))
        self.tracker.drop_before(position - self._layout.rate)

    def _continue_ends(self, end: int, opening: bool, final: bool) -> None:
        layout, origin, data = self._layout, self.raw.start, self.raw.data
        voltages = self.raw.view(max(origin, 0), end)[layout.voltages]
        limits = layout.rate, layout.settings.nominal_frequency, self._floor
        first = edge_frequency(voltages, *limits)
        last = edge_frequency(voltages[:, ::-1], *limits) if final else first
        if opening:
            self.tracker.start_at(first)
        early, late = layout.rate / first, layout.rate / last
        margin = min(REACH + 1, max(0, (end - 1 - early) / 2))
        # In the shortest recordings each continuation is read partly from the other: a few rounds settle it.
        for _ in range(1 if margin > REACH else 6):
            if opening:
                continue_periodically(data, 0, -origin, margin - origin, early, self.table)
            if final:
                source = end - 1 - margin - late - origin
                continue_periodically(data, end - origin, self.raw.end - origin, source, late, self.table)


def _full_scales(layout: ChannelLayout) -> Floats:
    scales = np.full(layout.channels, layout.settings.voltage_full_scale or np.inf)
    for feeder in layout.feeders:
        if feeder.rows:
            scales[feeder.rows] = feeder.settings.current_full_scale or np.inf
    return scales
