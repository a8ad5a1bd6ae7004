"""`pqnet inspect`: what a recording holds."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pqnet.cli.common import JsonFlag, out, print_json, progress
from pqnet.cli.recording_options import with_recording_options
from pqnet.cli.recording_text import counted, print_points, print_table
from pqnet.measuring.numbers import duration, figure
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.text import printable

app = typer.Typer()

_SIGNALS = {"slow": "not a waveform", "idle": "no mains signal"}
_LISTED_RUNS = 8


@app.command()
@with_recording_options
def inspect(
    file: Annotated[Path, typer.Argument(help="COMTRADE, WAV, FLAC, TDMS, PQDIF, CEV, CSV or pcap.")],
    options: RecordingOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show what a recording holds: its channels, its feeders, and what measuring it would assume."""
    from pqnet_edge.sources.contents import describe
    from pqnet_edge.sources.formats.detection import open_recording

    with progress() as bar:
        task = bar.add_task("Reading", total=None)
        recording = open_recording(file, options)
        bar.update(task, total=recording.samples)
        contents = describe(recording, options, lambda samples: bar.advance(task, samples))
    if as_json:
        print_json(contents)
        return
    _print_heading(contents)
    _print_channels(contents["channels"])
    _print_feeders(contents["feeders"])
    if contents["cannot_measure"]:
        print_points("It cannot be measured as it is", [contents["cannot_measure"], *contents["assumptions"]])
    else:
        print_points("`pqnet measure` would assume", contents["assumptions"])


def _print_heading(contents: dict[str, Any]) -> None:
    station = f", from {contents['station']}" if contents["station"] else ""
    out.print(printable(f"{Path(contents['file']).name}: {contents['format']}{station}"), style="bold")
    start = f"starting {contents['start'].replace('T', ' ')}" if contents["start"] else "with no clock"
    samples = counted(contents["samples"], "sample")
    out.print(f"{samples} at {contents['rate']:.6g} S/s over {duration(contents['seconds'])}, {start}")
    runs = contents["runs"]
    if len(runs) > 1:
        rows = [[f"{run['offset']:.4f}", f"{run['rate']:.6g}", str(run["samples"])] for run in runs]
        print_table([">From (s)", ">S/s", ">Samples"], rows, most=_LISTED_RUNS)


def _print_channels(channels: list[dict[str, Any]]) -> None:
    rows = []
    for number, channel in enumerate(channels, 1):
        remarks = [_SIGNALS.get(channel["signal"]) or channel["quantity"] or channel["signal"]]
        remarks.append(channel["ratio"] != 1 and f"secondary, ×{channel['ratio']:.6g}")
        remarks.append(channel["missing"] and f"{channel['missing']} missing")
        remarks.append(channel["unused"] not in (None, remarks[0]) and f"not used: {channel['unused']}")
        cells = [channel["name"], figure(channel["rms"], 5), channel["unit"] or ""]
        rows.append([str(number), *cells, "; ".join(filter(None, remarks))])
    print_table([">#", "Channel", ">RMS as stored", "Unit", ""], rows)


def _print_feeders(feeders: list[dict[str, Any]]) -> None:
    rows = [
        [
            str(number),
            feeder["name"],
            ", ".join(feeder["voltage"]),
            ", ".join(feeder["current"]) + (" (a guess)" if feeder["guessed"] else ""),
        ]
        for number, feeder in enumerate(feeders, 1)
    ]
    print_table([">#", "Feeder", "Voltages", "Currents"], rows)
