"""`pqnet measure`: the indices of recordings, and who causes their flicker, with no database."""

import gc
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pqnet.cli.common import JsonFlag, err, out, print_json
from pqnet.cli.meter_options import MeterOptions, with_meter_options
from pqnet.cli.recording_options import with_recording_options
from pqnet.cli.recording_text import counted, printable
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.errors import InputError

if TYPE_CHECKING:
    from pqnet_edge.meter.measurement import Measurement
    from pqnet_edge.sources.stream import Stream

app = typer.Typer()


@app.command()
@with_meter_options
@with_recording_options
def measure(
    files: Annotated[
        list[Path],
        typer.Argument(help="COMTRADE, WAV, FLAC, TDMS, PQDIF, CSV or pcap. Consecutive files are joined."),
    ],
    options: RecordingOptions,
    meter_options: MeterOptions,
    as_json: JsonFlag = False,
    all_feeders: Annotated[
        bool, typer.Option("--all-feeders", help="Measure every feeder in the file.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the envelope, Pinst and flicker power.")
    ] = None,
    save_events: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each event's waveforms as COMTRADE.")
    ] = None,
    cycle_rms: Annotated[
        bool, typer.Option("--cycle-rms", help="The file is a log of RMS voltages: estimate its flicker.")
    ] = False,
) -> None:
    """Measure a recording and say who causes its flicker. What is not given is worked out, and said."""
    gc.set_threshold(100_000)  # loading the meter makes no garbage, and looking for some slows a short run
    from pqnet.cli.measure_text import print_comparison, print_measurement
    from pqnet_edge.sources.stream import open_streams

    if cycle_rms:
        if len(files) > 1 or all_feeders or plot or save_events or meter_options:
            raise InputError("--cycle-rms takes one file, and none of the options for waveforms")
        _measure_rms_log(files[0], options, as_json)
        return
    if all_feeders and options.feeder:
        raise InputError("give --feeder or --all-feeders, not both")
    if plot:
        from pqnet.flicker_plot import check_plot_path

        check_plot_path(plot)
    streams = open_streams(files, options, feeders=[] if all_feeders else None)
    results = list(zip(streams, _measure_all(streams, {**meter_options, "trace": bool(plot)}), strict=True))
    if as_json:
        _print_documents(results, several=all_feeders or len(results) > 1)
    else:
        for stream, measurement in results:
            print_measurement(stream, measurement)
        print_comparison(results)
    for number, (stream, measurement) in enumerate(results, 1):
        if save_events:
            _save_events(stream, measurement, save_events / str(number) if len(results) > 1 else save_events)
        if plot:
            _plot(stream, measurement, plot.with_stem(f"{plot.stem}-{number}") if len(results) > 1 else plot)


def _measure_all(streams: "list[Stream]", meter_options: MeterOptions) -> "list[Measurement]":
    """Threads suffice to use every core, since the meter works outside the interpreter's lock."""
    from pqnet.cli.measure_progress import measuring

    abandoned = Event()

    def run(stream: "Stream") -> "Measurement":
        meter = stream.setup.meter(**meter_options)
        for samples in stream.blocks():
            if abandoned.is_set():
                raise InterruptedError
            meter.feed(samples.voltage, samples.current, time=samples.time)
            advance(samples.voltage.shape[1] / stream.setup.rate)
        return meter.finish()

    with (
        measuring(sum(stream.seconds for stream in streams)) as advance,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        try:
            return list(pool.map(run, streams))
        finally:
            abandoned.set()


def _print_documents(results: "list[tuple[Stream, Measurement]]", several: bool) -> None:
    documents = [{"source": _source(stream), **measurement.to_dict()} for stream, measurement in results]
    for sentence in dict.fromkeys(each for stream, _ in results for each in stream.setup.assumptions):
        err.print(printable(sentence), soft_wrap=True)
    print_json({"measurements": documents} if several else documents[0])


def _source(stream: "Stream") -> dict[str, Any]:
    names = ("feeder", "voltage_channels", "current_channels", "wiring", "rate", "nominal_voltage")
    facts = {name: getattr(stream.setup, name) for name in (*names, "nominal_frequency", "assumptions")}
    return {"files": [str(path) for path in stream.paths], "lamp": stream.setup.chosen_lamp, **facts}


def _save_events(stream: "Stream", measurement: "Measurement", folder: Path) -> None:
    from pqnet_edge.sources.formats.comtrade.writer import write_event

    setup = stream.setup
    saved = [
        write_event(
            event,
            folder,
            station=setup.feeder,
            nominal_frequency=setup.nominal_frequency,
            line_to_line=setup.wiring == "three_wire",
        )
        for event in measurement.events
    ]
    err.print(f"Saved {counted(len(list(filter(None, saved))), 'event')} as COMTRADE in {folder}")


def _plot(stream: "Stream", measurement: "Measurement", path: Path) -> None:
    from pqnet.flicker_plot import plot_flicker

    plot_flicker(measurement, path, f"{stream.paths[0].name}: {stream.setup.feeder}")
    err.print(f"Drew {path}")


def _measure_rms_log(file: Path, options: RecordingOptions, as_json: bool) -> None:
    from pqnet.cli.measure_text import print_series_flicker
    from pqnet_edge.flicker.rms_series import flicker_from_rms
    from pqnet_edge.meter.settings import make_settings
    from pqnet_edge.sources.formats.detection import open_recording
    from pqnet_edge.sources.formats.rms_log import read_rms_log

    recording = open_recording(file, options)
    log = read_rms_log(recording, options)
    frequency = options.nominal_frequency or (
        60 if recording.line_frequency == 60 or round(recording.rate) in (60, 120) else 50
    )
    usual = 230 if frequency == 50 else 120
    lamp = make_settings(
        nominal_voltage=options.nominal_voltage or usual, nominal_frequency=frequency, lamp=options.lamp
    ).chosen_lamp
    flicker = flicker_from_rms(log.values, interval=log.interval, lamp=lamp, nominal_frequency=frequency)
    if as_json:
        print_json(
            {
                "source": {
                    "files": [str(file)],
                    "voltage_channels": log.names,
                    "lamp": lamp,
                    "nominal_frequency": frequency,
                },
                "interval": log.interval,
                "summary": {"pst": flicker.pst_overall.tolist(), "pinst_max": flicker.pinst_max.tolist()},
                "pst": flicker.pst.T.tolist(),
                "warning": flicker.warning,
            }
        )
        return
    out.print(
        printable(f"{file.name}: {frequency} Hz mains, {lamp} V lamp (--nominal-frequency, --lamp)"),
        style="bold",
    )
    print_series_flicker(log, flicker)
