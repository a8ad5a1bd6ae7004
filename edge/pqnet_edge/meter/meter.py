"""The IEC 61000-4-30 class A meter: waveforms in, 10-minute records and events out.

    samples          inputs.py       checked and put in order
    -> screened      dsp/health.py   missing, stuck and clipped samples
    -> decimated     dsp/envelope.py u² and the fundamental's envelope, a few hundred values a second
    -> tracked       dsp/synchronisation.py   frequency and phase
    -> Urms(1/2)     events/         dips, swells, interruptions, rapid changes; the flags
    -> 10/12 cycles  dsp/windows.py  RMS, power, harmonics, signalling
    -> Pinst         flicker/        from u²; attribution from the envelopes
    -> records       intervals.py    3 seconds, 10 minutes, 2 hours, and the summary

stretch.py runs these stages; busbar.py starts them anew after a gap.
"""

from datetime import datetime
from typing import Any, Self

from numpy.typing import ArrayLike

from pqnet_edge.meter.inputs import as_phases
from pqnet_edge.meter.measurement import Completed, Measurement
from pqnet_edge.meter.multi_feeder import Busbar
from pqnet_edge.meter.settings import MeterSettings, make_settings
from pqnet_schema.errors import InputError

_ONLY = ""


class Meter:
    """Measures a signal block by block; the size of the blocks changes no result.

    `rate` is in samples a second, `nominal_voltage` that of the channels as wired, `start` the time of the
    first sample (default: 1970) and `impedance` the supply's, in ohms. `options` are as in `MeterSettings`.

    Without `history` the meter keeps nothing that it has handed out, and can run for months. With `partial`
    it also tells, flagged and marked, the intervals it saw only part of. With `trace` it keeps the series
    behind the records.
    """

    def __init__(
        self,
        *,
        rate: float,
        nominal_voltage: float,
        nominal_frequency: float = 50,
        start: datetime | None = None,
        lamp: int | None = None,
        impedance: complex | None = None,
        history: bool = True,
        partial: bool = False,
        trace: bool = False,
        **options: Any,
    ) -> None:
        self.settings = make_settings(
            nominal_voltage=nominal_voltage,
            nominal_frequency=nominal_frequency,
            lamp=lamp,
            impedance=impedance,
            **options,
        )
        self._busbar = Busbar(
            self.settings,
            {_ONLY: self.settings},
            rate=rate,
            start=start,
            history=history,
            partial=partial,
            trace=trace,
        )

    @classmethod
    def from_settings(cls, settings: MeterSettings, **arguments: Any) -> Self:
        """`arguments` are `rate` and, if wanted, `start`, `history`, `partial` and `trace`."""
        return cls(**{name: getattr(settings, name) for name in MeterSettings.model_fields}, **arguments)

    def feed(
        self, voltage: ArrayLike, current: ArrayLike | None = None, *, time: datetime | None = None
    ) -> Completed:
        """Take the next block, phases x samples with NaN where missing, and return what it completed.

        `time` is the clock at the block's first sample: give it, and gaps and clock steps are noticed.
        Results lag the samples by up to 11.4 s; a record comes 1.4 s after its end.
        """
        return self._busbar.feed(voltage, {_ONLY: current}, time=time)[_ONLY]

    def flush(self) -> Completed:
        """The signal stops here, at least for now: return what was still held back."""
        return self._busbar.flush()[_ONLY]

    def finish(self) -> Measurement:
        """End the recording. Without `history`, records and events are only those that this completes."""
        return self._busbar.finish()[_ONLY]


def measure(
    voltage: ArrayLike,
    current: ArrayLike | None = None,
    *,
    rate: float,
    nominal_voltage: float,
    nominal_frequency: float = 50,
    start: datetime | None = None,
    lamp: int | None = None,
    impedance: complex | None = None,
    **options: Any,
) -> Measurement:
    """Measure a whole recording: phases x samples, or one-dimensional for one phase. See `Meter`."""
    options |= {"nominal_frequency": nominal_frequency, "start": start, "lamp": lamp, "impedance": impedance}
    meter = Meter(rate=rate, nominal_voltage=nominal_voltage, **options)
    samples = as_phases("voltage", voltage)
    if samples.size == 0:
        raise InputError("voltage holds no samples")
    meter.feed(samples, current)
    return meter.finish()
