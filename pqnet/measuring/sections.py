"""A measurement in words and tables, for the terminal and the notebook alike."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from pqnet.explain import explain_flicker
from pqnet.measuring.numbers import NOT_MEASURED, duration, figure, fixed
from pqnet_edge.flicker.rms_series import SeriesFlicker
from pqnet_edge.flicker.weighting import SETTLING_SECONDS
from pqnet_edge.meter.measurement import Measurement
from pqnet_edge.sources.setup.nominal import volts_in_words
from pqnet_schema.events import Event
from pqnet_schema.record_arrays import phase_count
from pqnet_schema.records import Record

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
    ("pst_plant_emission", "  its whole plant", ""),
    ("pst_background", "  without this feeder", ""),
    ("flicker_share", "Feeder's flicker share", ""),
    ("pinst_max", "Highest Pinst", ""),
    ("flicker_power", "Flicker power", "W"),
)


class SentenceList(NamedTuple):
    title: str
    sentences: Sequence[str]


class TextRows(NamedTuple):
    """A table. A heading that starts with `>` sets its column to the right; `most` rows are shown."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    most: int | None = None


Sections = list[SentenceList | TextRows]


def heading(measurement: Measurement) -> list[str]:
    """A title, and lines that say what was measured."""
    source, length = measurement.source, duration(measurement.summary.duration)
    if source is None:
        return [f"Measurement of {length}"]
    more = len(source.files) - 1
    files = source.files[0].name + (f" and {more:,} more file{'s' * (more > 1)}" if more else "")
    start = f" from {source.start:%Y-%m-%d %H:%M:%S} UTC" if source.start else ""
    currents = ", ".join(source.current_channels) or "none"
    return [
        f"{files}: {source.feeder}",
        f"{length}{start} at {source.rate:.6g} S/s. Nominal {volts_in_words(source.nominal_voltage)} "
        f"{_WIRINGS.get(source.wiring or '', 'phase to neutral')}, {source.nominal_frequency} Hz; "
        f"{source.lamp} V lamp.",
        f"Voltage: {', '.join(source.voltage_channels)}. Current: {currents}.",
    ]


def sections(measurement: Measurement) -> Sections:
    """The answer first, then the figures, then the assumptions."""
    source, summary, events = measurement.source, measurement.summary, measurement.events
    is_guess = source and source.currents_are_guessed
    doubt = ["All that is said of causes rests on a guess about the channels; see below."] if is_guess else []
    names = phase_names(summary)
    # On three wires the voltages are between lines, while currents and powers are each line's.
    lines = ("/L1", "/L2", "/L3") if summary.wiring == "line" and summary.i_rms else ("", "", "")
    count = len(source.voltage_channels) if source else phase_count(summary)
    phases = [f">{name}{line}" for name, line in zip(names[:count], lines, strict=False)]
    rows = [row for each in _PER_PHASE if (row := _phase_row(summary, *each))]
    dated = any(event.start.date() != summary.start.date() for event in events)
    return [
        SentenceList("Flicker", [*explain_flicker(summary), *_about_intervals(measurement), *doubt]),
        TextRows(["", *phases], rows + _harmonic_rows(summary)),
        SentenceList("Supply", _about_supply(measurement)),
        TextRows(
            ["Event", "Start (UTC)", ">Duration", ">Extreme", "Phases", ""],
            [_event_row(event, names, dated) for event in events],
            _LISTED,
        ),
        TextRows(
            ["10 minutes from (UTC)", ">Voltage", ">THD %", ">Pst", ">Share", "Source", ""],
            [_record_row(record) for record in measurement.records],
            _LISTED,
        ),
        SentenceList("Assumed", source.assumptions if source else ()),
    ]


def comparison(measurements: Sequence[Measurement]) -> TextRows:
    """One row for each of several measurements of files."""
    rows = [
        [
            str(number),
            source.files[0].name,
            source.feeder,
            *_flicker_cells(each.summary),
            str(len(each.events)),
        ]
        for number, each in enumerate(measurements, 1)
        if (source := each.source)
    ]
    return TextRows([">#", "File", "Feeder", ">Pst", ">Share", "Source", ">Events"], rows)


def rms_log_sections(channels: Sequence[str], flicker: SeriesFlicker) -> Sections:
    rows = [
        ["Pst of the whole log", *map(fixed, flicker.pst_overall)],
        ["Highest Pinst", *map(fixed, flicker.pinst_max)],
    ]
    rows += [
        [f"Pst, minutes {10 * n} to {10 * n + 10}", *map(fixed, pst)] for n, pst in enumerate(flicker.pst.T)
    ]
    settling = f"The filters settle during the first {SETTLING_SECONDS:g} s, which are left out."
    return [
        TextRows(["", *(f">{name}" for name in channels)], rows, _LISTED),
        SentenceList("Note", [flicker.warning, settling]),
    ]


def phase_names(record: Record) -> list[str]:
    return ["L12", "L23", "L31"] if record.wiring == "line" else ["L1", "L2", "L3"]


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


def _event_row(event: Event, names: list[str], dated: bool) -> list[str]:
    extreme = NOT_MEASURED
    if event.extreme_frequency is not None:
        extreme = f"{event.extreme_frequency:.3f} Hz"
    elif event.extreme_voltage is not None:
        extreme = volts_in_words(event.extreme_voltage)
        if event.reference_voltage:
            extreme += f" ({100 * event.extreme_voltage / event.reference_voltage:.0f} %)"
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
