"""From files to measurements, and from those to the files of `--save-events` and `--plot`."""

import heapq
import os
from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import repeat
from pathlib import Path
from threading import Event
from typing import Any, Literal, overload

from pqnet.measuring.options import MeterOptions, split_options
from pqnet.measuring.plot import check_plot_path, plot_flicker
from pqnet.measuring.rms_log import RmsLogMeasurement, measure_rms_log
from pqnet_edge.meter.measurement import MeasuredSource, Measurement
from pqnet_edge.sources.busbar import BusbarFeeder, BusbarMeter, group_by_busbar
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import Stream, open_streams
from pqnet_schema.comtrade_writer import write_event
from pqnet_schema.errors import InputError

PathName = str | os.PathLike[str]
Paths = PathName | Iterable[PathName]
# Given the seconds of signal in all, it yields a function to call with the seconds of each block.
ProgressBar = Callable[[float], AbstractContextManager[Callable[[float], None]]]

_LONGEST_TRACED_SECONDS = 1800  # in all; traces take memory in proportion to the signal's length


@overload
def measure_files(
    paths: Paths, *, cycle_rms: Literal[False] = False, **options: Any
) -> list[Measurement]: ...
@overload
def measure_files(paths: Paths, *, cycle_rms: Literal[True], **options: Any) -> list[RmsLogMeasurement]: ...
def measure_files(
    paths: Paths,
    *,
    all_feeders: bool = False,
    plot: PathName | None = None,
    save_events: PathName | None = None,
    cycle_rms: bool = False,
    trace: bool | None = None,
    **options: Any,
) -> list[Measurement] | list[RmsLogMeasurement]:
    """Measure waveform files by IEC 61000-4-30 class A, as `pqnet measure` does.

    Parameters
    ----------
    paths : path, or several paths
        COMTRADE, WAV, FLAC, TDMS, PQDIF, CSV or pcap files. Consecutive files are joined.
    all_feeders : bool, default False
        Measure every feeder in the files. Those of one busbar are solved together.
    plot : path, optional
        Write the plot to this PNG, SVG or PDF file. Several plots get the endings -1, -2, ...
    save_events : path, optional
        Save each event's waveforms as COMTRADE in this folder, or in its subfolders 1, 2, ...
    cycle_rms : bool, default False
        The file is a log of RMS voltages. The one result then holds only an estimate of its flicker.
    trace : bool, optional
        Keep the series behind the records. By default they are kept for up to 30 minutes of signal.
    **options
        The other flags of `pqnet measure`, with underscores: `nominal_voltage` [V], `impedance` [Ω, complex
        or (R, X)], `feeder`, `timezone`, `dip_threshold` [%] and so on. What is not given is worked out
        from the files, and listed in `source.assumptions`.

    Returns
    -------
    list of Measurement
        One for each feeder of each run of consecutive files, in order of time.

    Raises
    ------
    InputError
        If a file cannot be read or measured, or an option is unknown or wrong.

    Examples
    --------
    >>> import tempfile, numpy as np, pqnet
    >>> t = np.arange(6400) / 3200
    >>> u = 230 * np.sqrt(2) * np.sin(2 * np.pi * 50 * t) * np.where(abs(t - 1) < 0.1, 0.6, 1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/dip.csv", np.c_[t, u], delimiter=",", header="Time,U (V)", comments="")
    ...     (measurement,) = pqnet.measure_files(f"{folder}/dip.csv", nominal_voltage=230)
    >>> [(event.kind, round(event.extreme_voltage)) for event in measurement.events]
    [('dip', 138)]
    """
    job = MeasuringJob(
        [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)],
        *split_options(options),
        all_feeders=all_feeders,
        plot=Path(plot) if plot else None,
        save_events=Path(save_events) if save_events else None,
        cycle_rms=cycle_rms,
    )
    if cycle_rms:
        return [job.measure_rms_log()]
    measurements = job.measure(trace=trace)
    job.write_events(measurements)
    job.write_plots(measurements)
    return measurements


@dataclass(frozen=True)
class MeasuringJob:
    """The steps of `measure_files`. The command takes them one by one, to print before it writes files."""

    files: Sequence[Path]
    options: RecordingOptions
    meter_options: MeterOptions
    all_feeders: bool
    plot: Path | None
    save_events: Path | None
    cycle_rms: bool

    def __post_init__(self) -> None:
        if not self.files:
            raise InputError("give at least one file to measure")
        for_waveforms = self.all_feeders or self.plot or self.save_events or self.meter_options
        if self.cycle_rms and (len(self.files) > 1 or for_waveforms):
            raise InputError("--cycle-rms takes one file, and none of the options for waveforms")
        if self.all_feeders and self.options.feeder:
            raise InputError("give --feeder or --all-feeders, not both")
        if self.plot:
            check_plot_path(self.plot)

    def measure_rms_log(self) -> RmsLogMeasurement:
        return measure_rms_log(self.files[0], self.options)

    def measure(self, trace: bool | None, progress: ProgressBar | None = None) -> list[Measurement]:
        """Threads suffice to use every core, since the meter works outside the interpreter's lock."""
        opened = open_streams(self.files, self.options, feeders=[] if self.all_feeders else None)
        streams = {f"feeder {number}": stream for number, stream in enumerate(opened, 1)}
        seconds = sum(stream.seconds for stream in opened)
        traced = bool(self.plot) or (seconds <= _LONGEST_TRACED_SECONDS if trace is None else trace)
        abandoned = Event()

        def run(feeders: dict[str, BusbarFeeder]) -> dict[str, Measurement]:
            meter = BusbarMeter(feeders, trace=traced)
            blocks = [zip(repeat(name), streams[name].blocks()) for name in feeders]
            for name, samples in heapq.merge(*blocks, key=lambda block: block[1].time):
                if abandoned.is_set():
                    raise InterruptedError
                meter.feed(name, samples)
                advance(samples.voltage.shape[1] / streams[name].setup.rate)
            return meter.finish()

        feeders = {
            name: BusbarFeeder.of(stream.setup, self.meter_options, tuple(stream.paths))
            for name, stream in streams.items()
        }
        bar = progress(seconds) if progress else nullcontext(lambda _: None)
        with bar as advance, ThreadPoolExecutor(os.cpu_count()) as pool:
            try:
                measured = ChainMap(*pool.map(run, group_by_busbar(feeders)))
            finally:
                abandoned.set()
        return [replace(measured[name], source=_source(stream)) for name, stream in streams.items()]

    def write_events(self, measurements: Sequence[Measurement]) -> dict[Path, int]:
        """Returns how many events were saved in each folder."""
        counts: dict[Path, int] = {}
        for number, each in enumerate(measurements, 1):
            if self.save_events and (source := each.source):
                folder = self.save_events / str(number) if len(measurements) > 1 else self.save_events
                saved = [
                    write_event(
                        event,
                        folder,
                        station=source.feeder,
                        nominal_frequency=source.nominal_frequency,
                        line_to_line=source.wiring == "three_wire",
                    )
                    for event in each.events
                ]
                counts[folder] = sum(map(bool, saved))
        return counts

    def write_plots(self, measurements: Sequence[Measurement]) -> list[Path]:
        if self.plot is None:
            return []
        numbered = [self.plot.with_stem(f"{self.plot.stem}-{n + 1}") for n in range(len(measurements))]
        paths = numbered if len(measurements) > 1 else [self.plot]
        for measurement, path in zip(measurements, paths, strict=True):
            plot_flicker(measurement, path)
        return paths


def _source(stream: Stream) -> MeasuredSource:
    setup, feeder = stream.setup, stream.setup.calibration.feeder
    return MeasuredSource(
        files=tuple(stream.paths),
        lamp=setup.chosen_lamp,
        feeder=setup.feeder,
        voltage_channels=setup.voltage_channels,
        current_channels=setup.current_channels,
        wiring=setup.wiring,
        rate=setup.rate,
        nominal_voltage=setup.nominal_voltage,
        nominal_frequency=setup.nominal_frequency,
        assumptions=setup.assumptions,
        start=setup.start,
        currents_are_guessed=bool(feeder.current)
        and (feeder.pairing_is_guessed or feeder.currents_are_guessed),
    )
