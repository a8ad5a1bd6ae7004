"""Why each channel that a measurement leaves out is left out."""

from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.recording import Recording
from pqnet_edge.sources.setup.feeders import Feeder, derived_channels, find_feeders
from pqnet_edge.sources.setup.names import is_neutral, quantities
from pqnet_edge.sources.setup.probe import Probe

_LISTED = 8


def unused_channels(
    recording: Recording, probe: Probe, chosen: Feeder, measured: Feeder, options: RecordingOptions
) -> dict[int, str]:
    """The reason for each, by index. `measured` is `chosen` without the currents that have no scale."""
    channels, kinds = recording.channels, quantities(recording.channels)
    derived = derived_channels(channels, probe)
    elsewhere = {index for each in find_feeders(channels, probe) for index in (*each.voltage, *each.current)}

    def reason(index: int) -> str:
        kind = kinds[index]
        if index in chosen.current:
            return "no scale to amperes"
        if kind and (options.voltage if kind == "voltage" else options.current) is not None:
            return f"not named in --{kind}"
        if index in elsewhere:
            return "of another feeder or busbar"
        if kind is None and channels[index].unit and any(kinds):
            return "no voltage or current"
        if index in derived:
            return "worked out by the recorder"
        if is_neutral(channels[index]):
            return "neutral or residual"
        if probe.kind(index) != "waveform":
            return "not a waveform" if probe.kind(index) == "slow" else "no mains signal at the start"
        return "not one of the measured phases" if kind else "nothing says what it measures"

    used = {*measured.voltage, *measured.current}
    return {index: reason(index) for index in range(len(channels)) if index not in used}


def unused_note(recording: Recording, reasons: dict[int, str]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for index, reason in reasons.items():
        groups.setdefault(reason, []).append(recording.channels[index].name)
    listed = [
        ", ".join(names[:_LISTED])
        + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")
        + f" ({reason})"
        for reason, names in groups.items()
    ]
    return [f"Not used: {'; '.join(listed)}. `pqnet inspect` lists every channel."] if listed else []
