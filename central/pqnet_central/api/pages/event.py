"""One event: its traces, phasors, place on the tolerance curves, and the same incident at other points."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import partial

import numpy as np
from fastapi import APIRouter, Response

from pqnet_central.analysis.dip_curves import CURVES
from pqnet_central.analysis.dips import disturbances
from pqnet_central.analysis.phasors import Phasors, event_phasors, trace_samples
from pqnet_central.api.dependencies import filters_by_point
from pqnet_central.api.pages.events import events_table
from pqnet_central.api.pages.page import WebPage, attachment, error_page, plot_data, serve
from pqnet_central.api.pages.request import CurrentRequest, PageRequest, point_link
from pqnet_central.reports.document import (
    Block,
    Column,
    Document,
    Facts,
    Figure,
    Paragraph,
    Section,
    Table,
    Tile,
    Tiles,
    Value,
)
from pqnet_central.reports.events import tolerance_figure
from pqnet_central.reports.figures.phasors import phasor_plot
from pqnet_central.reports.text import duration
from pqnet_central.reports.wording import phase_names, stamps
from pqnet_central.services.event_detail import EventDetail, event_detail, located_incident
from pqnet_central.services.events import incident_events
from pqnet_schema.addresses import address, event_address, explore_address
from pqnet_schema.errors import InputError
from pqnet_schema.events import Trace
from pqnet_schema.periods import Span, Week
from pqnet_schema.zones import time_zone

router = APIRouter()

_AROUND = timedelta(hours=6)
_DIRECTIONS = {
    "downstream": "Downstream: behind this point's current transformers",
    "upstream": "Upstream: in the supply",
    "undetermined": "The currents do not show the side",
}
# A cycle with less than this part of the earlier size is mostly noise, and its angle says nothing.
_LEAST_FOR_AN_ANGLE = 0.02


def _detail(request: PageRequest) -> EventDetail:
    point = request.point()
    if not request.get("start"):
        raise InputError("start is missing; the page Events links to every event")
    start = request.span(point.timezone, first="start").start
    return event_detail(request.connection, point, start, request.get("kind"), request.access)


def _facts(request: PageRequest, detail: EventDetail) -> list[Block]:
    point, event = detail.point, detail.event
    reference = event.reference_voltage or point.nominal_voltage
    tiles = [Tile("≥ " * event.truncated + duration(event.duration), "duration")]
    if event.extreme_voltage is not None:
        words = (
            "highest voltage"
            if event.kind == "swell"
            else "residual voltage"
            if event.kind in ("dip", "interruption")
            else "extreme voltage"
        )
        tiles.append(
            Tile(
                f"{100 * event.extreme_voltage / reference:.1f} %", f"{words}: {event.extreme_voltage:,.1f} V"
            )
        )
    for volts, words in ((event.largest_change, "largest change"), (event.steady_change, "steady change")):
        tiles += (
            [] if volts is None else [Tile(f"{100 * volts / reference:.1f} %", f"{words}: {volts:,.1f} V")]
        )
    if event.extreme_frequency is not None:
        tiles.append(Tile(f"{event.extreme_frequency:.3f} Hz", "extreme frequency"))
    for size in disturbances([event], point.nominal_voltage):
        for curve in (each for each in CURVES if each.upper or event.kind != "swell"):
            if curve.is_outside(size.seconds, size.percent):
                tiles.append(Tile("Outside", f"the {curve.name} curve", "bad"))
            elif event.truncated:
                tiles.append(Tile("Not known", f"for {curve.name}: it lasted longer", "caution"))
            else:
                tiles.append(Tile("Inside", f"the {curve.name} curve", "good"))
    unknown_side = "Not measured" if event.kind == "dip" else ""
    facts = {
        "Phases": " ".join(phase_names(point.wiring)[phase - 1] for phase in event.phases),
        "Reference voltage": f"{reference:,.1f} V",
        "Cause lies": _DIRECTIONS.get(event.direction or "", unknown_side),
        "Recorded by": {"agent": "pqnet agent", "import": "an imported meter"}.get(
            event.origin, event.origin
        ),
        "Cause": "" if request.access.limited else detail.listed.cause or "Not given",
        "Note": detail.listed.note,
    }
    return [Tiles(tiles), Facts([(label, text) for label, text in facts.items() if text])]


def _phasor_rows(
    before: Phasors | None, during: Phasors | None, phases: Sequence[str]
) -> Iterator[list[Value]]:
    either = before or during
    for kind, name in (("voltage", "U {} (V)"), ("current", "I L{} (A)")):
        for index in range(len(getattr(either, kind))):
            pair = np.array([getattr(each, kind)[index] if each else np.nan for each in (before, during)])
            sizes = np.abs(pair)
            angles = np.where(sizes > _LEAST_FOR_AN_ANGLE * np.fmax(*sizes), np.angle(pair, deg=True), np.nan)
            jump = (angles[1] - angles[0] + 180) % 360 - 180
            label = name.format(phases[index] if kind == "voltage" else index + 1)
            yield [label, *map(float, (sizes[0], angles[0], sizes[1], angles[1], jump))]


def _phasors(detail: EventDetail) -> list[Block]:
    before, during = event_phasors(detail.event, detail.point.nominal_frequency)
    if not (before or during):
        return []
    phases = phase_names(detail.point.wiring)
    notes = [
        "RMS values of the fundamental over one cycle.",
        f"“Before” begins {-1000 * before.time:.0f} ms before the start."
        if before
        else "The waveform holds no clear cycle before the event.",
        f"“During” is the most extreme cycle of the waveform, from {1000 * during.time:.0f} ms."
        if during
        else "The waveform holds no whole cycle within the event.",
    ]
    titles = ("Before", "Angle (°)", "During", "Angle (°)", "Phase jump (°)")
    rows = list(_phasor_rows(before, during, phases))
    return [
        Figure("Phasors before and during", partial(phasor_plot, before, during, phases)),
        Table(
            "phasors", "", [Column("Channel"), *(Column(title, 1) for title in titles)], rows, " ".join(notes)
        ),
    ]


def _incident(request: PageRequest, detail: EventDetail) -> list[Block]:
    connection, access = request.connection, request.access
    events = incident_events(connection, detail.event, access)
    if len(events) < 2:
        whose = "your points" if access.limited else "any point"
        return [Paragraph(f"No other event at {whose} starts within two seconds of this one.")]
    note = "Events that start within two seconds of this one, deepest first, in each point's own time."
    incident = located_incident(connection, detail.listed, access)
    return [*([Paragraph(incident.reason)] if incident else []), events_table(request, events, note)]


def _build(request: PageRequest) -> WebPage:
    detail = _detail(request)
    point, event = detail.point, detail.event
    sized = disturbances([event], point.nominal_voltage)
    curves = [
        tolerance_figure(curve, sized) for curve in CURVES if sized and (curve.upper or event.kind != "swell")
    ]
    sections = [
        Section("", _facts(request, detail)),
        Section("Phasors", _phasors(detail)),
        Section("What equipment should ride through", curves),
        Section("The same incident", _incident(request, detail)),
    ]
    local = event.start.astimezone(time_zone(point.timezone))
    document = Document(
        f"{event.kind.replace('_', ' ').capitalize()} at {point.id}",
        f"{local:%Y-%m-%d %H:%M:%S}.{local.microsecond // 1000:03} ({point.timezone})",
        [section for section in sections if section.blocks],
        stamps=stamps(event.origin == "simulation"),
    )
    link = partial(event_address, point.id, event.kind, event.start)
    files = {
        "Waveforms as COMTRADE": (event.excerpt, "event.zip"),
        "RMS profile as CSV": (event.profile, "event.csv"),
    }
    links = {words: link(path) for words, (trace, path) in files.items() if trace and any(trace.voltage)}
    has_traces = bool(links)
    around = Span(event.start - _AROUND, event.start + _AROUND)
    links["Trends around it"] = explore_address([point.id], around, ["u_rms", "u_rms_min", "pst"])
    links["That week's report"] = point_link(Week.containing(event.start, point.timezone))(point.id)
    links["All events here"] = address("events", id=point.id)
    command = ["pqnet", "annotate", f"--point={point.id}", "--at", local.isoformat(), "--kind", event.kind]
    extras = {
        "traces": has_traces and link("event.json"),
        "command": not request.access.limited and shlex.join(command),
    }
    return WebPage(
        "events", document, links=links, template="event.html", extras=extras, script="event.js" * has_traces
    )


def _plots(
    trace: Trace | None, titles: tuple[str, str], phases: Sequence[str]
) -> Iterator[dict[str, object]]:
    if trace is None:
        return
    samples = trace_samples(trace).tolist()
    channels = (samples[: len(trace.voltage)], samples[len(trace.voltage) :])
    for title, rows, names in zip(titles, channels, (phases, phase_names("phase")), strict=True):
        if any(rows):
            series = [{"label": name, "values": row} for name, row in zip(names, rows, strict=False)]
            yield {"title": title, "offset": trace.offset, "rate": trace.rate, "series": series}


@router.get("/event")
@filters_by_point
def event_page(request: CurrentRequest) -> Response:
    return serve(request, _build)


@router.get("/event.json")
@filters_by_point
def event_data(request: CurrentRequest) -> Response:
    detail = _detail(request)
    event, phases = detail.event, phase_names(detail.point.wiring)
    return plot_data(
        {
            "duration": event.duration,
            "profile": list(_plots(event.profile, ("RMS voltage (V)", "RMS current (A)"), phases)),
            "waveforms": list(_plots(event.excerpt, ("Voltage (V)", "Current (A)"), phases)),
        }
    )


def _download(
    request: PageRequest, file: Callable[[EventDetail], tuple[str, bytes]], media_type: str
) -> Response:
    try:
        return attachment(*file(_detail(request)), media_type)
    except InputError as error:
        return error_page(request, error)


@router.get("/event.zip")
@filters_by_point
def event_comtrade(request: CurrentRequest) -> Response:
    return _download(request, EventDetail.comtrade, "application/zip")


@router.get("/event.csv")
@filters_by_point
def event_profile(request: CurrentRequest) -> Response:
    return _download(request, EventDetail.profile_csv, "text/csv")
