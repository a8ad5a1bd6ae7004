"""A measurement as `pqnet measure` prints it: the answer first, then the figures, then the assumptions."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from pqnet.cli.common import out
from pqnet.cli.recording_text import (
    NOT_MEASURED,
    counted,
    duration,
    figure,
    fixed,
    print_points,
    print_table,
    printable,
)
from pqnet.explain import explain_flicker
from pqnet_edge.meter.measurement import Measurement
from pqnet_edge.sources.setup.meter_setup import Setup
from pqnet_edge.sources.setup.nominal import volts_in_words
from pqnet_edge.sources.stream import Stream
from pqnet_schema.events import Event
from pqnet_schema.records import Record

if TYPE_CHECKING:
    from pqnet_edge.flicker.rms_series import SeriesFlicker
    from pqnet_edge.sources.formats.rms_log import RmsLog

_LISTED = 24
_WIRINGS = {"three_wire": "line to line", "single_phase": "single phase"}
_PER_PHASE = (
    ("u_rms", "Voltage", "V"),
    ("u_rms_min", "  lowest 0.2 s", "V"),
    ("u_rms_max", "  highest 0.2 s", "V"),
    ("u_thd", "Voltage THD", "%"),
    ("signalling", "Signalling", "V"),
    ("i_rms", "Current", "A"),
    ("i_thd", "Current THD", "%"),
    ("i_tdd", "Current TDD", "%"),
    ("active_power", "Active power", "W"),
    ("reactive_power", "Reactive power", "var"),
    ("power_factor", "Power factor", ""),
    ("pst", "Pst", ""),
    ("pst_emission", "  this feeder alone", ""),
    ("pst_background", "  without this feeder", ""),
    ("flicker_share", "Feeder's flicker share", ""),
    ("pinst_max", "Highest Pinst", ""),
    ("flicker_power", "Flicker power", "W"),
)


def print_measurement(stream: Stream, measurement: Measurement) -> None:
    setup, summary = stream.setup, measurement.summary
    _print_heading(stream, summary)
    feeder = setup.calibration.feeder
    is_guess = feeder.current and (feeder.pairing_is_guessed or feeder.currents_are_guessed)
    doubt = ["All that is said of causes rests on a guess about the channels; see below."] if is_guess else []
    print_points("Flicker", [*explain_flicker(summary), *_about_intervals(measurement), *doubt])
    # On three wires the voltages are between lines, while currents and powers are each line's.
    own = ("/L1", "/L2", "/L3") if setup.wiring == "three_wire" and feeder.current else ("", "", "")
    phases = [f">{name}{line}" for name, line in zip(_phase_names(setup), own, strict=False)]
    rows = [_phase_row(summary, *each) for each in _PER_PHASE]
    print_table(["", *phases], [row for row in rows if row] + _harmonic_rows(summary))
    print_points("Supply", _about_supply(measurement))
    headings = ["Event", "Start (UTC)", ">Duration", ">Extreme", "Phases", ""]
    dated = any(event.start.date() != summary.start.date() for event in measurement.events)
    print_table(headings, [_event_row(event, setup, dated) for event in measurement.events], _LISTED)
    headings = ["10 minutes from (UTC)", ">Voltage", ">THD %", ">Pst", ">Share", "Source", ""]
    print_table(headings, [_record_row(record) for record in measurement.records], _LISTED)
    print_points("Assumed", setup.assumptions)
    out.print()


def print_comparison(results: Sequence[tuple[Stream, Measurement]]) -> None:
    """One line for each of several measurements."""
    rows = [
        [
            str(number),
            stream.paths[0].name,
            stream.setup.feeder,
            *_flicker_cells(each.summary),
            str(len(each.events)),
        ]
        for number, (stream, each) in enumerate(results, 1)
    ]
    if len(rows) > 1:
        print_table([">#", "File", "Feeder", ">Pst", ">Share", "Source", ">Events"], rows)


def print_series_flicker(log: "RmsLog", flicker: "SeriesFlicker") -> None:
    rows = [
        ["Pst of the whole log", *map(fixed, flicker.pst_overall)],
        ["Highest Pinst", *map(fixed, flicker.pinst_max)],
    ]
    rows += [
        [f"Pst, minutes {10 * n} to {10 * n + 10}", *map(fixed, pst)] for n, pst in enumerate(flicker.pst.T)
    ]
    print_table(["", *(f">{name}" for name in log.names)], rows, _LISTED)
    print_points("Mind", [flicker.warning, "The filters settle during the first 20 s, which are left out."])


def _print_heading(stream: Stream, summary: Record) -> None:
    setup, paths = stream.setup, stream.paths
    files = paths[0].name + (f" and {counted(len(paths) - 1, 'more file')}" if len(paths) > 1 else "")
    out.print(printable(f"{files}: {setup.feeder}"), style="bold")
    start = f" from {setup.start:%Y-%m-%d %H:%M:%S} UTC" if setup.start else ""
    out.print(
        f"{duration(summary.duration)}{start} at {setup.rate:.6g} S/s. Nominal "
        f"{volts_in_words(setup.nominal_voltage)} "
        f"{_WIRINGS.get(setup.wiring or '', 'phase to neutral')}, {setup.nominal_frequency} "
        f"Hz; {setup.chosen_lamp} V lamp."
    )
    currents = ", ".join(setup.current_channels) or "none"
    out.print(printable(f"Voltage: {', '.join(setup.voltage_channels)}. Current: {currents}."))


def _phase_names(setup: Setup) -> list[str]:
    return (
        ["L12", "L23", "L31"]
        if setup.wiring == "three_wire"
        else ["L1", "L2", "L3"][: len(setup.voltage_channels)]
    )


def _phase_row(summary: Record, field: str, title: str, unit: str) -> list[str] | None:
    values: list[float | None] = getattr(summary, field) or []
    known = [abs(value) for value in values if value is not None]
    if not known:
        return None
    if unit in ("", "%"):
        return [f"{title} (%)" if unit else title, *map(fixed, values)]
    prefix, size = ("M", 1e6) if max(known) >= 1e6 else ("k", 1e3) if max(known) >= 1e3 else ("", 1)
    return [
        f"{title} ({prefix}{unit})",
        *(figure(None if value is None else value / size) for value in values),
    ]


def _harmonic_rows(summary: Record) -> list[list[str]]:
    """The three largest voltage harmonics, in per cent of the fundamental."""
    spectra = [phase or [] for phase in summary.u_harmonics or []]
    shares = [
        {
            order: 100 * volts / phase[1]
            for order, volts in enumerate(phase)
            if order > 1 and volts and phase[1]
        }
        for phase in spectra
    ]
    largest = {order: max(phase.get(order, 0) for phase in shares) for phase in shares for order in phase}
    orders = sorted(sorted(largest, key=lambda order: -largest[order])[:3])
    return [
        [f"Harmonic {order} (%)", *(fixed(phase.get(order)) for phase in shares)]
        for order in orders
        if largest[order] >= 0.05
    ]


def _about_intervals(measurement: Measurement) -> list[str]:
    """The summary evens out a bad ten minutes, which the table may be too short to list."""
    judged = [(pst, record) for record in measurement.records if (pst := _over_phases(max, record.pst))]
    if not judged:
        return []
    pst, worst = max(judged, key=lambda pair: pair[0])
    return [
        f"That is over the whole recording. The highest 10-minute Pst is {fixed(pst)}"
        f"{', flagged,' if worst.flagged else ''} from {worst.start:%Y-%m-%d %H:%M} UTC."
    ]


def _about_supply(measurement: Measurement) -> list[str]:
    summary, sentences = measurement.summary, []
    if summary.frequency is not None:
        sentences.append(f"Frequency {summary.frequency:.3f} Hz.")
    if summary.u_unbalance is not None:
        sentences.append(f"Voltage unbalance {summary.u_unbalance:.2f} %.")
    spectra = [phase or [] for phase in summary.u_harmonics or []]
    highest = max(
        (order for phase in spectra for order, volts in enumerate(phase) if volts is not None), default=0
    )
    if not highest:
        sentences.append("No harmonics: they need an unbroken window of 10 cycles (12 at 60 Hz).")
    elif summary.u_thd is None:
        sentences.append(f"No THD: at this sample rate, harmonics end at order {highest}.")
    if not measurement.events:
        sentences.append("No dip, swell, interruption or rapid change.")
    elif summary.flagged:
        sentences.append("The figures above include the events below, and are flagged for it.")
    if summary.marks:
        sentences.append(f"Marks on the signal: {_marks(summary)}.")
    return sentences


def _marks(record: Record) -> str:
    return ", ".join(str(mark).replace("_", " ") for mark in record.marks)


def _event_row(event: Event, setup: Setup, dated: bool) -> list[str]:
    extreme = NOT_MEASURED
    if event.extreme_frequency is not None:
        extreme = f"{event.extreme_frequency:.3f} Hz"
    elif event.extreme_voltage is not None:
        percent = 100 * event.extreme_voltage / (event.reference_voltage or setup.nominal_voltage)
        extreme = f"{volts_in_words(event.extreme_voltage)} ({percent:.0f} %)"
    names = _phase_names(setup)
    return [
        event.kind.replace("_", " "),
        (f"{event.start:%Y-%m-%d }" if dated else "") + f"{event.start:%H:%M:%S.%f}"[:-3],
        ("≥ " if event.truncated else "") + duration(event.duration),
        extreme,
        " ".join(names[phase - 1] for phase in event.phases),
        f"cause {event.direction}" if event.direction in ("upstream", "downstream") else "",
    ]


def _over_phases(pick: Callable[[list[float]], float], values: Sequence[float | None] | None) -> float | None:
    known = [value for value in values or () if value is not None]
    return pick(known) if known else None


def _flicker_cells(record: Record) -> list[str]:
    """The worst phase's Pst and share, and the side that the flicker comes from."""
    pst, share = _over_phases(max, record.pst), None
    if pst is not None and record.pst and record.flicker_share:
        share = record.flicker_share[record.pst.index(pst)]
    return [fixed(pst), fixed(share), record.flicker_direction or NOT_MEASURED]


def _record_row(record: Record) -> list[str]:
    voltage = _over_phases(lambda values: sum(values) / len(values), record.u_rms)
    return [
        f"{record.start:%Y-%m-%d %H:%M}",
        NOT_MEASURED if voltage is None else volts_in_words(voltage),
        fixed(_over_phases(max, record.u_thd)),
        *_flicker_cells(record),
        ", ".join(filter(None, ["flagged" if record.flagged else "", _marks(record)])),
    ]
