"""The meter's stage that says who causes the flicker: all the methods, from envelopes to record fields.

It holds an interval's envelopes and goes through them twice. The supply impedance is thus known from the
first sample on, a fault anywhere in the interval is known before anyone is blamed, and the size of the
blocks fed cannot matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.envelopes import Envelope, Store, Values
from pqnet_edge.flicker.feeder import Connection, FeederAnalysis
from pqnet_edge.flicker.findings import COVARIANCES, Fields, Findings, feeder_fields, variation_fields
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.variation import VariationMeter
from pqnet_edge.flicker.wiring import rewire
from pqnet_schema.errors import InputError

# The fields that are as unsettled as Pst is.
FLICKER_FIELDS = (
    *("flicker_power", "flicker_power_total", "flicker_time_downstream", "flicker_time_upstream"),
    *("flicker_share", "flicker_direction", "impedance_source", "transfer_coefficient"),
    *("pst_emission", "pst_discriminated", "pst_background"),
    *(f"cov_{pair}" for pair in COVARIANCES),
)
_LONGEST_SEGMENT_SECONDS = 630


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
        line_to_line = line_to_line and phases == 3
        self._site = Connection(rate, phases, nominal_voltage, nominal_frequency, lamp, line_to_line)
        self._line_voltage = nominal_voltage * math.sqrt(3 if phases == 3 and not line_to_line else 1)
        self._variation = self._variation_meter()
        self._feeder = FeederAnalysis(self._site, self._options) if currents else None
        capacity = round(_LONGEST_SEGMENT_SECONDS * rate)
        self._voltages, self._currents = Store(phases, capacity), Store(currents, capacity)
        self._interval, self._recording = Findings.empty(phases), Findings.empty(phases)
        self._trace = [FlickerTrace(np.empty(0), np.empty((phases, 0)))]
        self._tracing, self._samples_done = trace, 0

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
        findings, self._interval = self._interval, Findings.empty(self._site.phases)
        self._recording.merge(findings)
        return self._fields(findings)

    def restart(self) -> None:
        """The signal goes on after a gap."""
        self._work()
        self._variation = self._variation_meter()
        if self._feeder is not None:
            self._feeder.restart()

    def summary(self) -> Fields:
        """Record fields for the whole recording; call it at the end."""
        self.close_interval()
        return self._fields(self._recording)

    @property
    def trace(self) -> FlickerTrace:
        """Flicker power in each second of the closed intervals, if `trace` was asked for."""
        return FlickerTrace(*(np.concatenate(series, axis=-1) for series in zip(*self._trace, strict=True)))

    def _variation_meter(self) -> VariationMeter:
        site = self._site  # At 50 Hz the envelopes' band is Bień's already.
        return VariationMeter(site.rate, site.phases, site.nominal_voltage, band_limited=site.mains == 50)

    def _fields(self, findings: Findings) -> Fields:
        fields = variation_fields(findings.variation)
        return fields | feeder_fields(findings, self._options, self._line_voltage) if self._feeder else fields

    def _work(self) -> None:
        site, voltage, current = self._site, self._voltages.take(), self._currents.take()
        if not voltage.size:
            return
        self._samples_done += voltage.shape[1]
        findings = Findings.empty(site.phases)
        for piece in site.pieces(0, voltage.shape[1]):
            self._variation.feed(voltage[:, piece])
        findings.variation = self._variation.take()
        if self._feeder is not None:
            watts = self._feeder.analyse(voltage, self._in_phase_order(current), findings)
            if self._tracing:
                starts = self._samples_done - round(site.rate) * np.arange(watts.shape[1], 0, -1)
                self._trace.append(FlickerTrace(starts / site.rate, watts))
        self._interval.merge(findings)

    def _in_phase_order(self, current: Envelope) -> Envelope:
        wiring = self._options.current_wiring
        return rewire(current, wiring) if wiring and wiring != tuple(range(1, len(wiring) + 1)) else current
