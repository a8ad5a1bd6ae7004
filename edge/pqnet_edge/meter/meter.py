"""The IEC 61000-4-30 class A meter: waveforms in, 10-minute records and events out.

    samples          inputs.py       checked and put in order
    -> screened      dsp/health.py   missing, stuck and clipped samples
    -> decimated     dsp/envelope.py u² and the fundamental's envelope, a few hundred values a second
    -> tracked       dsp/synchronisation.py   frequency and phase
    -> Urms(1/2)     events/         dips, swells, interruptions, rapid changes; the flags
    -> 10/12 cycles  dsp/windows.py  RMS, power, harmonics, signalling
    -> Pinst         flicker/        from u²; attribution from the envelopes
    -> records       intervals.py    3 seconds, 10 minutes, 2 hours, and the summary

pipeline.py runs these stages; multi_feeder.py starts them anew after a gap.
"""

from datetime import datetime
from typing import Any, Self

from numpy.typing import ArrayLike

from pqnet_edge.meter.inputs import as_phases
from pqnet_edge.meter.measurement import Completed, Measurement
from pqnet_edge.meter.multi_feeder import MultiFeederMeter
from pqnet_edge.meter.settings import MeterSettings, make_settings
from pqnet_schema.errors import InputError

_ONLY = ""


class Meter:
    """Measures a signal block by block, by IEC 61000-4-30 class A.

    The size of the blocks changes no result.

    Parameters
    ----------
    rate : float
        Sample rate [S/s], 400 or more.
    nominal_voltage : float
        Of the channels as wired [V]: 230 to neutral, 400 between lines.
    nominal_frequency : {50, 60}, default 50
        Of the mains [Hz].
    start : datetime, optional
        Time of the first sample, with a time zone. Default: 1970-01-01 00:00 UTC.
    lamp : {230, 120}, optional
        The flickermeter's lamp [V]. Default: the one usual on this supply.
    impedance : complex, optional
        Supply impedance per phase [Ω]. Default: estimated from changes of the load.
    history : bool, default True
        Keep records and events for `finish`. Without it the meter can run for months.
    partial : bool, default False
        Also return intervals that were seen only in part, flagged and marked `incomplete`.
    trace : bool, default False
        Keep the series behind the records. They grow with the recording.
    **options
        The other fields of `MeterSettings`, such as `wiring`, `dip_threshold` [%] and `demand_current` [A].

    Examples
    --------
    >>> import numpy as np, pqnet
    >>> second = 230 * np.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(800) / 800)
    >>> meter = pqnet.Meter(rate=800, nominal_voltage=230)
    >>> records = [record for _ in range(602) for record in meter.feed(second).records]
    >>> [(record.duration, round(record.u_rms[0])) for record in records]
    [(600.0, 230)]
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
        self._meter = MultiFeederMeter(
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
        """Make a meter from settings that are already checked.

        Parameters
        ----------
        settings : MeterSettings
            The nominal values, thresholds and other options.
        **arguments
            `rate` [S/s] and, if wanted, `start`, `history`, `partial` and `trace`.
        """
        return cls(**{name: getattr(settings, name) for name in MeterSettings.model_fields}, **arguments)

    def feed(
        self, voltage: ArrayLike, current: ArrayLike | None = None, *, time: datetime | None = None
    ) -> Completed:
        """Measure the next block, and return what it completed.

        Parameters
        ----------
        voltage : array_like
            Primary voltage [V], phases x samples, or one-dimensional for one phase. NaN is a missing sample.
        current : array_like, optional
            Primary current [A], shaped like `voltage`. Positive flows from the busbar into the feeder.
        time : datetime, optional
            The clock at the block's first sample. With it, gaps and clock steps are noticed.

        Returns
        -------
        Completed
            The lists `records` and `events`. A record comes 1.4 s after its end, an event up to 11.4 s.
        """
        return self._meter.feed(voltage, {_ONLY: current}, time=time)[_ONLY]

    def flush(self) -> Completed:
        """Return what was still held back, when the signal pauses. Feeding may go on afterwards.

        Returns
        -------
        Completed
            The lists `records` and `events`. An event that is still open ends as `truncated`.
        """
        return self._meter.flush()[_ONLY]

    def finish(self) -> Measurement:
        """End the recording. The meter takes no more samples.

        Returns
        -------
        Measurement
            Without `history`, its records and events are only those that this call completes.
        """
        return self._meter.finish()[_ONLY]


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
    """Measure a whole recording by IEC 61000-4-30 class A, and attribute its flicker.

    Parameters
    ----------
    voltage : array_like
        Primary voltage [V], phases x samples, or one-dimensional for one phase. NaN is a missing sample.
    current : array_like, optional
        Primary current [A], shaped like `voltage`. Positive flows from the busbar into the feeder.
    rate : float
        Sample rate [S/s], 400 or more.
    nominal_voltage : float
        Of the channels as wired [V]: 230 to neutral, 400 between lines.
    nominal_frequency : {50, 60}, default 50
        Of the mains [Hz].
    start : datetime, optional
        Time of the first sample, with a time zone. Default: 1970-01-01 00:00 UTC.
    lamp : {230, 120}, optional
        The flickermeter's lamp [V]. Default: the one usual on this supply.
    impedance : complex, optional
        Supply impedance per phase [Ω]. Default: estimated from changes of the load.
    **options
        `partial` and `trace` as in `Meter`. The other fields of `MeterSettings`, such as `wiring`,
        `dip_threshold` [%] and `demand_current` [A].

    Returns
    -------
    Measurement
        The 10-minute `records`, the `events`, and a `summary` of the whole recording.

    Raises
    ------
    InputError
        If there are no samples, their shapes differ, or an option is unknown or wrong.

    References
    ----------
    IEC 61000-4-30 (methods), IEC 61000-4-7 (harmonics) and IEC 61000-4-15 (flicker).

    Examples
    --------
    A fifth harmonic of 4 %:

    >>> import numpy as np, pqnet
    >>> angle = 2 * np.pi * 50 * np.arange(6400) / 6400
    >>> voltage = 230 * np.sqrt(2) * (np.sin(angle) + 0.04 * np.sin(5 * angle))
    >>> summary = pqnet.measure(voltage, rate=6400, nominal_voltage=230).summary
    >>> round(summary.u_thd[0], 1), round(summary.frequency, 2)
    (4.0, 50.0)
    """
    options |= {"nominal_frequency": nominal_frequency, "start": start, "lamp": lamp, "impedance": impedance}
    meter = Meter(rate=rate, nominal_voltage=nominal_voltage, **options)
    samples = as_phases("voltage", voltage)
    if samples.size == 0:
        raise InputError("voltage holds no samples")
    meter.feed(samples, current)
    return meter.finish()
