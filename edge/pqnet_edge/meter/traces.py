"""Keeps the series behind the records, for those who ask."""

import math

import numpy as np

from pqnet_edge.dsp.arrays import Flags, Floats, Integers
from pqnet_edge.dsp.windows import COLUMNS, HARMONICS, INTERHARMONICS, MEAN_SQUARE, SIGNALLING, Windows
from pqnet_edge.flicker.impedance import ImpedanceEvidence
from pqnet_edge.meter.aggregator import THREE_SECOND_WINDOWS, sequence_squares, unbalance_squares
from pqnet_edge.meter.layout import ChannelLayout, FeederRows
from pqnet_edge.meter.measurement import PhaseSeries, Traces, WindowSeries
from pqnet_edge.meter.pipeline import MeasuredBatch


class TraceRecorder:
    """Times are given from `first`, the clock's time of the recording's first sample."""

    def __init__(self, layout: ChannelLayout, first: float, pinst_rate: float, envelope_rate: float) -> None:
        self._layout, self._first = layout, first
        self._pinst_rate, self._envelope_rate = pinst_rate, envelope_rate
        nothing, flags, shape = np.empty(0), np.empty(0, bool), (0, layout.channels)
        values, phasors = np.empty((*shape, COLUMNS), np.float32), np.empty(shape, np.complex64)
        self._windows = [
            Windows(nothing, nothing, np.empty(0, int), nothing, flags, flags, flags, values, phasors)
        ]
        no_values = np.empty((layout.phases, 0), np.float32)
        self._half_cycles = [PhaseSeries(no_values, no_values)]
        self._pinst, self._envelope = [PhaseSeries(nothing, no_values)], [PhaseSeries(nothing, no_values)]

    def add(self, batch: MeasuredBatch, origin: float) -> None:
        """`origin` is the time of the first sample of the batch's segment."""
        self._windows += [part for part in batch.windows if part.weight[0] == 1]
        self._half_cycles.append(batch.half_cycles)
        for parts, values, rate in (
            (self._pinst, batch.pinst, self._pinst_rate),
            (self._envelope, np.abs(batch.envelopes[self._layout.voltages]), self._envelope_rate),
        ):
            first = math.ceil((batch.start - origin) * rate - 1e-6)
            parts.append(PhaseSeries(origin + (first + np.arange(values.shape[1])) / rate, values))

    def traces(
        self, feeder: FeederRows, flicker_power: PhaseSeries | None, impedance: ImpedanceEvidence | None
    ) -> Traces:
        windows = Windows.join(self._windows)
        half_cycles, pinst, envelope = map(self._joined, (self._half_cycles, self._pinst, self._envelope))
        if flicker_power and envelope.seconds.size:  # Its times skip the gaps; the envelope's do not.
            measured = np.arange(envelope.seconds.size) / self._envelope_rate
            flicker_power = PhaseSeries(
                np.interp(flicker_power.seconds, measured, envelope.seconds), flicker_power.values
            )
        return Traces(
            windows=self._series(windows, np.arange(windows.start.size)[:, None], feeder),
            three_seconds=self._series(windows, _three_second_groups(windows), feeder),
            half_cycles=half_cycles,
            pinst=pinst,
            envelope=envelope,
            flicker_power=flicker_power,
            impedance=impedance,
        )

    def _joined(self, parts: list[PhaseSeries]) -> PhaseSeries:
        seconds, values = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return PhaseSeries(seconds - self._first, values)

    def _series(self, windows: Windows, groups: Integers, feeder: FeederRows) -> WindowSeries:
        """Each row of `groups` names the windows that make one value."""
        layout = self._layout
        roots = np.moveaxis(np.sqrt(np.abs(windows.values[groups].mean(axis=1))), 0, -1)
        voltages, currents = roots[layout.voltages], roots[feeder.rows or slice(0)]
        unbalance: Floats = np.full((windows.start.size, 2), np.nan)
        if layout.phases == 3 and unbalance.size:
            unbalance = unbalance_squares(sequence_squares(windows.phasors)[0], layout)
        negative, zero = 100 * np.sqrt(unbalance[groups].mean(axis=1)).T
        return WindowSeries(
            start=windows.start[groups[:, 0]] - self._first,
            end=windows.end[groups[:, -1]] - self._first,
            flagged=np.asarray(windows.flagged[groups].any(axis=1)),
            synchronised=np.asarray(windows.synchronised[groups].all(axis=1)),
            u_rms=voltages[:, MEAN_SQUARE],
            u_harmonics=voltages[:, HARMONICS],
            u_interharmonics=voltages[:, INTERHARMONICS],
            signalling=voltages[:, SIGNALLING],
            u_unbalance=negative,
            u_unbalance_zero=zero,
            i_rms=currents[:, MEAN_SQUARE],
            i_harmonics=currents[:, HARMONICS],
        )


def _three_second_groups(windows: Windows) -> Integers:
    """The group in progress at a tick runs on with the new windows, and so overlaps the next."""
    firsts = np.flatnonzero(windows.number % THREE_SECOND_WINDOWS == 0)
    groups = firsts[firsts + THREE_SECOND_WINDOWS <= windows.number.size, None] + np.arange(
        THREE_SECOND_WINDOWS
    )
    starts, ends = windows.start[groups], windows.end[groups]
    unbroken: Flags = (starts[:, 1:] > starts[:, :-1]) & (starts[:, 1:] < ends[:, :-1] + 0.002)
    return np.asarray(groups[unbroken.all(axis=1)])
