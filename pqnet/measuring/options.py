"""Checks the options of a measurement, with the same messages for flags and keyword arguments."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import ValidationError

from pqnet_edge.meter.settings import MeterSettings
from pqnet_edge.sources.options import RecordingOptions
from pqnet_schema.errors import InputError

MeterOptions = dict[str, Any]
_Built = TypeVar("_Built")


def split_options(options: Mapping[str, Any]) -> tuple[RecordingOptions, MeterOptions]:
    """Those that say how to read the files, and those of the meter. None counts as not given."""
    known = [*RecordingOptions.model_fields, *MeterSettings.model_fields]
    for name in options:
        if name not in known:
            similar = get_close_matches(name, [*known, "all_feeders", "plot", "save_events", "cycle_rms"], 1)
            hint = f"did you mean {similar[0]!r}?" if similar else "`pqnet measure --help` lists them"
            raise InputError(f"there is no option {name!r}; {hint}")
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(impedance := given.get("impedance"), complex):
        given["impedance"] = (impedance.real, impedance.imag)
    reading = {name: given.pop(name) for name in RecordingOptions.model_fields if name in given}
    return checked(RecordingOptions, reading), checked(meter_options, given)


def meter_options(**given: Any) -> MeterOptions:
    """Refuse a bad value before a long file is read; the nominal voltage is only known afterwards."""
    MeterSettings(nominal_voltage=230, **given)
    return given


def checked(build: Callable[..., _Built], given: Mapping[str, Any]) -> _Built:
    """`build(**given)`, or an InputError with a line for each bad value."""
    try:
        return build(**given)
    except ValidationError as error:
        raise InputError(_in_terms_of_flags(error, given)) from None


def flag_name(name: object) -> str:
    return "--" + str(name).replace("_", "-")


def _in_terms_of_flags(error: ValidationError, given: Mapping[str, Any]) -> str:
    lines = {}
    for problem in error.errors():
        name = str(problem["loc"][0]) if problem["loc"] else ""
        reason = problem["msg"].removeprefix("Value error, ")
        if name == "impedance" and problem["type"] != "value_error":
            reason = "expected R,X in ohms, neither of them negative, such as 0.4,0.25"
        lines[name] = f"{flag_name(name)} {given[name]}: {reason}" if name in given else reason
    return "\n".join(lines.values())
