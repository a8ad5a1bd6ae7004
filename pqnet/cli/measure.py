"""`pqnet measure`: the indices of recordings, and who causes their flicker, with no database."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pqnet.cli.common import JsonFlag, err, out, print_json
from pqnet.cli.meter_options import with_meter_options
from pqnet.cli.recording_options import with_recording_options
from pqnet.cli.recording_text import counted, print_points, print_table
from pqnet.measuring.options import MeterOptions
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.text import printable

if TYPE_CHECKING:
    from pqnet.measuring.sections import Sections
    from pqnet_edge.meter.measurement import Measurement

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
        Path | None, typer.Option(metavar="FILE", help="Draw who causes the flicker, and its course.")
    ] = None,
    save_events: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each event's waveforms as COMTRADE.")
    ] = None,
    cycle_rms: Annotated[
        bool, typer.Option("--cycle-rms", help="The file is a log of RMS voltages: estimate its flicker.")
    ] = False,
) -> None:
    """Measure a recording and say who causes its flicker. What is not given is worked out, and said."""
    from pqnet.cli.measure_progress import measuring
    from pqnet.measuring.files import MeasuringJob
    from pqnet.measuring.sections import rms_log_sections

    job = MeasuringJob(files, options, meter_options, all_feeders, plot, save_events, cycle_rms)
    if cycle_rms:
        log = job.measure_rms_log()
        if as_json:
            print_json(log.to_dict())
        else:
            _print([log.title], rms_log_sections(log.voltage_channels, log.flicker))
        return
    measurements = job.measure(trace=False, progress=measuring)
    if as_json:
        _print_documents(measurements, several=all_feeders or len(measurements) > 1)
    else:
        _print_measurements(measurements)
    for folder, count in job.write_events(measurements).items():
        err.print(f"Saved {counted(count, 'event')} as COMTRADE in {folder}")
    for path in job.write_plots(measurements):
        err.print(f"Drew {path}")


def _print_documents(measurements: "list[Measurement]", several: bool) -> None:
    documents = [each.to_dict() for each in measurements]
    for sentence in dict.fromkeys(line for each in documents for line in each["source"]["assumptions"]):
        err.print(printable(sentence), soft_wrap=True)
    print_json({"measurements": documents} if several else documents[0])


def _print_measurements(measurements: "list[Measurement]") -> None:
    from pqnet.measuring.sections import comparison, heading, sections

    for each in measurements:
        _print(heading(each), sections(each))
        out.print()
    if len(measurements) > 1:
        print_table(*comparison(measurements))


def _print(heading: list[str], sections: "Sections") -> None:
    from pqnet.measuring.sections import TextRows

    for number, line in enumerate(heading):
        out.print(printable(line), style=None if number else "bold")
    for section in sections:
        if isinstance(section, TextRows):
            print_table(*section)
        else:
            print_points(*section)
