"""The meter's stage that says who causes the flicker: all the methods, from envelopes to record fields.

It holds an interval's envelopes and goes through them twice. The supply impedance is thus known from the
first sample on, a fault anywhere in the interval is known before anyone is blamed, and the size of the
blocks fed cannot matter.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.direction import Phases, only_follows
from pqnet_edge.flicker.discriminator import Discriminator
from pqnet_edge.flicker.envelopes import Envelope, Store, Values
from pqnet_edge.flicker.findings import COVARIANCES, Fields, Findings, feeder_fields, variation_fields
from pqnet_edge.flicker.impedance import Estimate, ImpedanceTracker, Supply
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.power import FlickerPowerMeter
from pqnet_edge.flicker.screening import FaultScreen, bridge_gaps, mean_loading
from pqnet_edge.flicker.share import ShareMeter
from pqnet_edge.flicker.variation import VariationMeter
from pqnet_edge.flicker.weighting import SETTLING_SECONDS
from pqnet_edge.flicker.wiring import Miswiring, check_wiring, rewire
from pqnet_schema.errors import InputError

# The fields that are as unsettled as Pst is.
FLICKER_FIELDS = (
    *("flicker_power", "flicker_power_total", "flicker_time_downstream", "flicker_time_upstream"),
    *("flicker_share", "flicker_direction", "impedance_source", "transfer_coefficient"),
    *("pst_emission", "pst_discriminated", "pst_background"),
    *(f"cov_{pair}" for pair in COVARIANCES),
)
_LONGEST_STRETCH_SECONDS = 630
_PIECE_SECONDS = 80  # worked on at a time, to stay in the cache
_HOLD_SECONDS = 24 * 3600  # how long an estimate serves a load that has gone quiet
_IDLE = 0.02  # of the largest current


class FlickerTrace(NamedTuple):
    seconds: Values  # since the first sample fed
    flicker_power: Values  # W, phases x seconds


class Attribution:
    """Feed it the fundamental's complex RMS envelopes, and close an interval at every 10-minute tick.

    The envelopes hold nothing from the mains frequency upwards, either side of a steady carrier.
    With `line_to_line`, the voltages are U12, U23 and U31 and the currents are the line currents.
    """

    def __init__(
        self,
        *,
        rate: float,
        phases: int,
        currents: int,
        nominal_voltage: float,
        nominal_frequency: float = 50.0,
        lamp: int = 230,
        line_to_line: bool = False,
        options: AttributionOptions | None = None,
        trace: bool = False,
    ) -> None:
        self._options = options or AttributionOptions()
        if currents not in (0, phases):
            raise InputError(
                f"flicker attribution needs a current for each of {phases} voltages, not {currents}"
            )
        if currents and len(self._options.current_wiring or range(currents)) != currents:
            raise InputError(f"current_wiring must name all {currents} currents")
        self._rate, self._phases, self._has_currents = rate, phases, currents > 0
        self._nominal, self._mains, self._lamp = nominal_voltage, nominal_frequency, lamp
        self._line_to_line = line_to_line and phases == 3
        capacity = round(_LONGEST_STRETCH_SECONDS * rate)
        self._voltages, self._currents = Store(phases, capacity), Store(currents, capacity)
        self._interval, self._recording = Findings.empty(phases), Findings.empty(phases)
        self._held: tuple[int, Supply] | None = None
        self._trace: list[FlickerTrace] | None = [] if trace else None
        self._done = 0  # samples
        self._start_meters()

    def feed(self, voltage: NDArray[Any], current: NDArray[Any] | None = None) -> None:
        """The next envelopes, phases x samples; NaN where the signal was missing."""
        room = self._voltages.room
        self._voltages.append(voltage[:, :room])
        if current is not None:
            self._currents.append(current[:, :room])
        if voltage.shape[1] > room:
            self._work()
            self.feed(voltage[:, room:], None if current is None else current[:, room:])

    def close_interval(self) -> Fields:
        """Record fields for what was fed since the last call. `marks` are to be added to the record's."""
        self._work()
        findings, self._interval = self._interval, Findings.empty(self._phases)
        self._recording.merge(findings)
        return self._fields(findings)

    def restart(self) -> None:
        """The signal goes on after a gap."""
        self._work()
        self._start_meters()

    def summary(self) -> Fields:
        """Record fields for the whole recording; call it at the end."""
        self.close_interval()
        return self._fields(self._recording)

    @property
    def trace(self) -> FlickerTrace:
        """Flicker power in each second of the closed intervals, if `trace` was asked for."""
        parts = [FlickerTrace(np.empty(0), np.empty((self._phases, 0))), *(self._trace or [])]
        return FlickerTrace(*(np.concatenate(series, axis=-1) for series in zip(*parts, strict=True)))

    def _fields(self, findings: Findings) -> Fields:
        fields = variation_fields(findings.variation)
        if not self._has_currents:
            return fields
        to_neutral = self._phases == 3 and not self._line_to_line
        return fields | feeder_fields(
            findings, self._options, self._nominal * math.sqrt(3 if to_neutral else 1)
        )

    def _start_meters(self) -> None:
        rate, phases, options = self._rate, self._phases, self._options
        self._variation = VariationMeter(rate, phases, self._nominal, band_limited=self._mains == 50)
        self._power = FlickerPowerMeter(rate, phases, self._lamp, self._mains, options.flicker_power_method)
        self._screen = FaultScreen(self._nominal, round(SETTLING_SECONDS * rate))
        self._start_blame()

    def _start_blame(self) -> None:
        arguments = self._rate, self._phases, self._nominal, self._lamp, self._mains
        self._share, self._discriminator = ShareMeter(*arguments), Discriminator(*arguments)

    def _pieces(self, start: int, stop: int) -> list[slice]:
        edges = [*range(start, stop, _PIECE_SECONDS * round(self._rate)), stop]
        return [slice(*pair) for pair in pairwise(edges)]

    def _work(self) -> None:
        voltage, current = self._voltages.take(), self._currents.take()
        if not voltage.size:
            return
        findings = Findings.empty(self._phases)
        for piece in self._pieces(0, voltage.shape[1]):
            self._variation.feed(voltage[:, piece])
        findings.variation = self._variation.take()
        if self._has_currents:
            wiring = self._options.current_wiring
            in_order = wiring is None or wiring == tuple(range(1, self._phases + 1))
            self._attribute(voltage, current if in_order or not wiring else rewire(current, wiring), findings)
        self._interval.merge(findings)
        self._done += voltage.shape[1]

    def _attribute(self, voltage: Envelope, lines: Envelope, findings: Findings) -> None:
        # A line voltage drops Z (I1 - I2), so each is paired with that difference.
        current = lines - np.roll(lines, -1, axis=0) if self._line_to_line else lines
        estimate = self._estimate(voltage, current)
        whole, flowing = bridge_gaps(voltage), bridge_gaps(current)
        alive, faulted = self._screen.screen(voltage)
        loading = mean_loading(voltage, current)
        fluctuating = (loading.current_rms > _IDLE * loading.current_rms.max()) & (estimate is not None)
        findings.measured = whole & alive & flowing & (loading.flowing | fluctuating)
        self._measure_power(voltage, current, findings)
        if faulted or not (whole & alive).any():
            self._settle_on_end(voltage, current)
            return
        findings.miswiring = self._check_wiring(voltage, lines, findings.measured, estimate)
        findings.estimate = estimate if estimate and estimate.is_supply and not findings.miswiring else None
        supplies = [] if findings.miswiring else self._supplies(findings.estimate, voltage.shape[1])
        self._measure_shares(voltage, current, supplies or [(0, Supply(0j))], findings)
        findings.has_supply = bool(supplies)
        if findings.miswiring or not findings.measured.any():
            findings.unexplained = findings.flicker
        elif not supplies:
            load_impedance = np.abs(loading.voltage) / np.maximum(loading.current_rms, 1e-30)
            cleared = only_follows(findings.shares, load_impedance, findings.measured)
            findings.unexplained = 0.0 if cleared else findings.flicker

    def _estimate(self, voltage: Envelope, current: Envelope) -> Estimate | None:
        threshold = self._options.step_threshold
        if threshold and self._line_to_line:
            threshold *= 3  # U12 (I1 - I2) is three times a phase's power
        tracker = ImpedanceTracker(self._rate, self._mains, threshold, self._options.time_constant)
        for piece in self._pieces(0, voltage.shape[1]):
            tracker.feed(voltage[:, piece], current[:, piece])
        return tracker.take()

    def _measure_power(self, voltage: Envelope, current: Envelope, findings: Findings) -> None:
        scale = 1 / 3 if self._line_to_line else 1.0
        watts = [self._power.feed(voltage[:, p], current[:, p]) for p in self._pieces(0, voltage.shape[1])]
        power = self._power.take()
        findings.power = replace(power, sums=power.sums * scale)
        if self._trace is not None:
            ends = self._done + voltage.shape[1] - self._power.second * np.arange(power.seconds, 0, -1)
            series = np.where(findings.measured[:, None], np.concatenate(watts, axis=1) * scale, np.nan)
            self._trace.append(FlickerTrace(ends / self._rate, series))

    def _check_wiring(
        self, voltage: Envelope, lines: Envelope, measured: Phases, estimate: Estimate | None
    ) -> Miswiring | None:
        if self._options.current_wiring is not None or not measured.all():
            return None
        bridge_gaps(lines)
        loading = mean_loading(voltage, lines)
        to_neutral = (
            (loading.voltage - np.roll(loading.voltage, 1)) / 3 if self._line_to_line else loading.voltage
        )
        apparent = estimate.supply.impedance if estimate and not estimate.is_supply else None
        return check_wiring(to_neutral, loading.current, apparent, self._options.impedance)

    def _supplies(self, estimate: Estimate | None, samples: int) -> list[tuple[float, Supply]]:
        """The supply from each second on: declared, else estimated now, else lately. Empty if unknown."""
        if estimate is not None:
            self._held = self._done + samples, estimate.supply
        recent = self._held is not None and self._done - self._held[0] < _HOLD_SECONDS * self._rate
        held = self._held[1] if self._held and recent else None
        if (declared := self._options.impedance) is not None:
            return [(0, replace(held, impedance=declared) if held else Supply(declared))]
        if estimate is not None:
            return estimate.steps()
        return [(0, held)] if held else []

    def _measure_shares(
        self, voltage: Envelope, current: Envelope, supplies: list[tuple[float, Supply]], findings: Findings
    ) -> None:
        edges = [*(round(second * self._rate) for second, _ in supplies), voltage.shape[1]]
        for (_, supply), (start, stop) in zip(supplies, pairwise(edges), strict=True):
            for piece in self._pieces(start, stop):
                self._share.feed(voltage[:, piece], current[:, piece], supply)
                self._discriminator.feed(voltage[:, piece], current[:, piece], supply.impedance)
        findings.shares, findings.discriminated = self._share.take(), self._discriminator.take()
        findings.seconds = findings.shares.samples / self._rate

    def _settle_on_end(self, voltage: Envelope, current: Envelope) -> None:
        """Start the filters anew on the end of a stretch that cannot be used, ready for the next."""
        self._start_blame()
        end = slice(-round(SETTLING_SECONDS) * round(self._rate), None)
        supplies = self._supplies(None, 0) or [(0, Supply(0j))]
        self._measure_shares(voltage[:, end], current[:, end], supplies, Findings.empty(self._phases))
