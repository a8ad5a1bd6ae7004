"""The flags that say how to read a recording, shared by `inspect`, `measure` and `agent`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from pqnet.measuring.options import checked, flag_name
from pqnet_edge.sources.options import RecordingOptions

Command = Callable[..., None]
Flags = Mapping[str, tuple[type, str | None, str]]  # name: type, placeholder, help

_SUPPLY: Flags = {
    "nominal_voltage": (float, "VOLTS", "Of the channels as wired: 230 for phase to neutral."),
    "nominal_frequency": (int, "50|60", "Of the mains."),
    "lamp": (int, "230|120", "The flickermeter's lamp."),
    "impedance": (str, "R,X", "Of the supply, in ohms; estimated if left out."),
    "wiring": (str, "KIND", "single-phase, four-wire, or three-wire (line-to-line voltages)."),
}
_CHANNELS: Flags = {
    "voltage": (str, "A,B,C", "Voltage channels, by name or number."),
    "current": (str, "A,B,C", "Current channels, by name or number, or 'none'."),
    "feeder": (str, "NAME", "One of the feeders that `pqnet inspect` lists, by name or number."),
    "scale": (float, "VOLTS", "Primary volts per stored unit, for an uncalibrated file."),
    "current_scale": (float, "AMPS", "Primary amperes per stored unit."),
}
_FILE: Flags = {
    "start": (str, "TIME", "Of the first sample, such as 2026-01-05T09:59:00Z."),
    "timezone": (str, "ZONE", "Of the recorder's clock, such as Europe/Istanbul or +03:00."),
    "rate": (float, "S/S", "Samples a second, in place of the file's own times."),
    "date_order": (str, "ORDER", "day-first or month-first."),
    "encoding": (str, "NAME", "Of the file's text, such as cp1251."),
    "part": (str, "NAME", "The TDMS group, PQDIF observation or sampled-value stream to read."),
    "force": (
        bool,
        None,
        "Measure a file that is cut off, marked as a test, or at odds with the nominal values.",
    ),
}


def flag_group(
    parameter: str, panels: Mapping[str, Flags], build: Callable[..., Any]
) -> Callable[[Command], Command]:
    """A decorator that swaps a command's `parameter` for flags, and passes it `build(**flags given)`."""
    flags = [_flag(name, *spec, panel) for panel, group in panels.items() for name, spec in group.items()]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**arguments: Any) -> None:
            values = {flag.name: arguments.pop(flag.name) for flag in flags}
            given = {name: value for name, value in values.items() if value is not None}
            arguments[parameter] = checked(build, given)
            command(**arguments)

        signature = inspect.signature(command, eval_str=True)
        kept = [each for each in signature.parameters.values() if each.name != parameter]
        with_flags.__signature__ = signature.replace(parameters=kept + flags)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {each.name: each.annotation for each in kept + flags}
        return with_flags

    return decorate


def _flag(name: str, kind: type, placeholder: str | None, text: str, panel: str) -> inspect.Parameter:
    option = typer.Option(flag_name(name), metavar=placeholder, help=text, rich_help_panel=panel)
    annotation: Any = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


with_recording_options = flag_group(
    "options", {"The supply": _SUPPLY, "Channels": _CHANNELS, "The file": _FILE}, RecordingOptions
)
