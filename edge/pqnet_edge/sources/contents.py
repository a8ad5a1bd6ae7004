"""What a recording holds, for `pqnet inspect`."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import LOWEST_RATE, Recording
from pqnet_edge.sources.setup.feeders import Feeder
from pqnet_edge.sources.setup.meter_setup import first_looks, start_of, work_out
from pqnet_edge.sources.setup.names import quantities
from pqnet_edge.sources.stream import list_feeders
from pqnet_schema.errors import InputError


def describe(
    recording: Recording, options: RecordingOptions, on_samples: Callable[[int], None]
) -> dict[str, Any]:
    """Plain values. Channels are as stored: no transformer ratio is applied, and no offset removed."""
    outlook, unused = _outlook(recording, options)
    return {
        "file": str(recording.path),
        "format": recording.format,
        "station": recording.station or None,
        "rate": recording.rate,
        "samples": recording.samples,
        "seconds": recording.seconds,
        "start": _start(recording, options),
        "line_frequency": recording.line_frequency,
        "runs": [{"offset": run.offset, "rate": run.rate, "samples": run.samples} for run in recording.runs],
        "channels": _channels(recording, unused, on_samples),
        "feeders": [_feeder(recording, feeder) for feeder in list_feeders(recording)],
        **outlook,
    }


def _start(recording: Recording, options: RecordingOptions) -> str | None:
    """As written, with no zone where the file names none."""
    start: datetime | None = (
        start_of(recording, options) if options.timezone else options.start or recording.start
    )
    return start.isoformat() if start else None


def _channels(
    recording: Recording, unused: dict[int, str], on_samples: Callable[[int], None]
) -> list[dict[str, Any]]:
    squares, missing = np.zeros(len(recording.channels)), np.zeros(len(recording.channels), int)
    for block in recording.blocks():
        squares += np.nansum(block.values**2, axis=1)
        missing += np.isnan(block.values).sum(axis=1)
        on_samples(block.values.shape[1])
    probe = next(first_looks(recording), None)
    too_slow = max(run.rate for run in recording.runs) < LOWEST_RATE
    return [
        {
            "name": channel.name,
            "unit": channel.unit or None,
            "rms": float(np.sqrt(squares[index] / known))
            if (known := recording.samples - missing[index])
            else None,
            "missing": int(missing[index]),
            "phase": channel.phase or None,
            "ratio": channel.ratio,
            "quantity": quantity,
            "signal": "slow" if too_slow else probe.kind(index) if probe else None,
            "unused": unused.get(index),
        }
        for index, (channel, quantity) in enumerate(
            zip(recording.channels, quantities(recording.channels), strict=True)
        )
    ]


def _feeder(recording: Recording, feeder: Feeder) -> dict[str, Any]:
    return {
        "name": feeder.name,
        "voltage": [recording.channels[index].name for index in feeder.voltage],
        "current": [recording.channels[index].name for index in feeder.current if index is not None],
        "guessed": feeder.pairing_is_guessed or feeder.currents_are_guessed,
    }


def _outlook(recording: Recording, options: RecordingOptions) -> tuple[dict[str, Any], dict[int, str]]:
    """What `pqnet measure` would assume, or why it would refuse; and the channels that it would leave out."""
    try:
        setup = work_out(recording, options)
    except InputError as error:
        return {"assumptions": list(recording.notes), "cannot_measure": str(error)}, {}
    return {"assumptions": list(setup.assumptions), "cannot_measure": None}, setup.unused
