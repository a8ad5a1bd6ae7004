"""The meter's stage that says who causes the flicker: all the methods, from envelopes to record fields.

It holds an interval's envelopes and goes through them twice. The supply impedance is thus known from the
first sample on, a fault anywhere in the interval is known before anyone is blamed, and the size of the
blocks fed cannot matter.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqnet_edge.flicker.busbar import BusbarAnalysis
from pqnet_edge.flicker.envelopes import Envelope, Store, Values
from pqnet_edge.flicker.findings import COVARIANCES, Fields, Findings, feeder_fields, variation_fields
from pqnet_edge.flicker.impedance import ImpedanceEvidence
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.segment import Connection
from pqnet_edge.flicker.variation import Variation, VariationMeter
from pqnet_edge.flicker.wiring import rewire
from pqnet_schema.errors import InputError
from pqnet_schema.records import INTERVAL_SECONDS

# The fields that are as unsettled as Pst is.
FLICKER_FIELDS = (
    *("flicker_power", "flicker_power_total", "flicker_time_downstream", "flicker_time_upstream"),
    *("flicker_share", "flicker_direction", "impedance_source", "transfer_coefficient"),
    *("pst_emission", "pst_discriminated", "pst_background"),
    *("flicker_role", "pst_plant_emission", "improvement_factor"),
    *(f"cov_{pair}" for pair in COVARIANCES),
)
_LONGEST_SEGMENT_SECONDS = 630
_ONLY = ""


class FlickerTrace(NamedTuple):
    seconds: Values  # since the first sample fed
    flicker_power: Values  # W, phases x seconds


class BusbarFields(NamedTuple):
    """Record fields: those of the voltage, and those of each feeder that has currents."""

    voltage: Fields
    feeders: dict[str, Fields]

    def of(self, feeder: str) -> Fields:
        return self.voltage | self.feeders.get(feeder, {})


class BusbarAttribution:
    """`Attribution` for the feeders of one busbar, which are solved together.

    `feeders` are those that have currents.
    """

    def __init__(
        self, site: Connection, feeders: Mapping[str, AttributionOptions], trace: bool = False
    ) -> None:
        self._site, self._options, self._tracing = site, dict(feeders), trace
        self._variation_meter, self._analysis = self._new_variation_meter(), BusbarAnalysis(site, feeders)
        capacity = round(_LONGEST_SEGMENT_SECONDS * site.rate)
        self._voltages = Store(site.phases, capacity)
        self._currents = {name: Store(site.phases, capacity) for name in feeders}
        self._interval, self._recording = _Totals(site.phases, feeders), _Totals(site.phases, feeders)
        self._traces = {name: [FlickerTrace(np.empty(0), np.empty((site.phases, 0)))] for name in feeders}
        self._samples_done = 0
        self._opening: list[Envelope] | None = []  # voltages, then currents, while the recording is short

    def feed(self, voltage: NDArray[Any], currents: Mapping[str, NDArray[Any]]) -> None:
        room = self._voltages.room
        self._voltages.append(voltage[:, :room])
        for name, store in self._currents.items():
            store.append(currents[name][:, :room])
        if voltage.shape[1] > room:
            self._work()
            self.feed(voltage[:, room:], {name: current[:, room:] for name, current in currents.items()})

    def close_interval(self) -> BusbarFields:
        self._work()
        totals, self._interval = self._interval, _Totals(self._site.phases, self._options)
        self._recording.merge(totals.variation, totals.feeders)
        return self._fields(totals)

    def restart(self) -> None:
        self._work()
        self._variation_meter, self._opening = self._new_variation_meter(), None
        self._analysis.restart()

    def summary(self) -> BusbarFields:
        """A recording of up to ten minutes is judged in one piece, wherever a tick fell in it."""
        self.close_interval()
        if self._opening and len(self._opening) > 1:
            voltage, *lines = np.split(np.concatenate(self._opening, axis=1), 1 + len(self._options))
            analysis = BusbarAnalysis(self._site, self._options)
            feeders = analysis.analyse(voltage, dict(zip(self._options, lines, strict=True)))
            self._recording.feeders = {name: feeder.findings for name, feeder in feeders.items()}
        self._opening = None
        return self._fields(self._recording)

    def trace(self, feeder: str) -> FlickerTrace:
        parts = self._traces[feeder]
        return FlickerTrace(*(np.concatenate(series, axis=-1) for series in zip(*parts, strict=True)))

    def evidence(self, feeder: str) -> ImpedanceEvidence:
        """What the summary's impedance, or its refusal, rests on."""
        return self._recording.feeders[feeder].evidence

    def _new_variation_meter(self) -> VariationMeter:
        site = self._site  # At 50 Hz the envelopes' band is Bień's already.
        return VariationMeter(site.rate, site.phases, site.nominal_voltage, band_limited=site.mains == 50)

    def _fields(self, totals: "_Totals") -> BusbarFields:
        site, voltage = self._site, variation_fields(totals.variation)
        line_voltage = site.nominal_voltage * math.sqrt(
            3 if site.phases == 3 and not site.line_to_line else 1
        )
        feeders = {
            name: feeder_fields(findings, self._options[name], line_voltage)
            for name, findings in totals.feeders.items()
        }
        return BusbarFields(voltage, feeders)

    def _work(self) -> None:
        site, voltage = self._site, self._voltages.take()
        if not voltage.size:
            return
        self._samples_done += voltage.shape[1]
        for piece in site.pieces(0, voltage.shape[1]):
            self._variation_meter.feed(voltage[:, piece])
        lines = {
            name: _in_phase_order(store.take(), self._options[name]) for name, store in self._currents.items()
        }
        if self._opening is not None and lines and self._samples_done <= INTERVAL_SECONDS * site.rate:
            self._opening.append(np.concatenate([voltage, *lines.values()]))
        else:
            self._opening = None
        feeders = self._analysis.analyse(voltage, lines) if lines else {}
        self._interval.merge(
            self._variation_meter.take(), {name: each.findings for name, each in feeders.items()}
        )
        for name, feeder in feeders.items() if self._tracing else ():
            starts = self._samples_done - round(site.rate) * np.arange(feeder.watts.shape[1], 0, -1)
            self._traces[name].append(FlickerTrace(starts / site.rate, feeder.watts))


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
        options = options or AttributionOptions()
        if currents not in (0, phases):
            raise InputError(
                f"flicker attribution needs a current for each of {phases} voltages, not {currents}"
            )
        if currents and len(options.current_wiring or range(currents)) != currents:
            raise InputError(f"current_wiring must name all {currents} currents")
        site = Connection(
            rate, phases, nominal_voltage, nominal_frequency, lamp, line_to_line and phases == 3
        )
        self._phases, self._has_currents = phases, bool(currents)
        self._busbar = BusbarAttribution(site, {_ONLY: options} if currents else {}, trace)

    def feed(self, voltage: NDArray[Any], current: NDArray[Any] | None = None) -> None:
        """The next envelopes, phases x samples; NaN where the signal was missing."""
        self._busbar.feed(voltage, {} if current is None else {_ONLY: current})

    def close_interval(self) -> Fields:
        """Record fields for what was fed since the last call. `marks` are to be added to the record's."""
        return self._busbar.close_interval().of(_ONLY)

    def restart(self) -> None:
        """The signal goes on after a gap."""
        self._busbar.restart()

    def summary(self) -> Fields:
        """Record fields for the whole recording; call it at the end."""
        return self._busbar.summary().of(_ONLY)

    @property
    def trace(self) -> FlickerTrace:
        """Flicker power in each second of the closed intervals, if `trace` was asked for."""
        if not self._has_currents:
            return FlickerTrace(np.empty(0), np.empty((self._phases, 0)))
        return self._busbar.trace(_ONLY)


class _Totals:
    def __init__(self, phases: int, feeders: Mapping[str, object]) -> None:
        self.variation = Variation.empty(phases)
        self.feeders = {name: Findings.empty(phases) for name in feeders}

    def merge(self, variation: Variation, feeders: Mapping[str, Findings]) -> None:
        self.variation += variation
        for name, findings in feeders.items():
            self.feeders[name].merge(findings)


def _in_phase_order(current: Envelope, options: AttributionOptions) -> Envelope:
    wiring = options.current_wiring
    return rewire(current, wiring) if wiring and wiring != tuple(range(1, len(wiring) + 1)) else current
