"""A point's weekly report: the verdict first, then the evidence."""

from datetime import datetime

from pqnet_central.analysis.compliance.names import list_quantities
from pqnet_central.reports.document import Block, Bullets, Callout, Document, Facts, Section
from pqnet_central.reports.point.findings import events_section, flicker_side_section
from pqnet_central.reports.point.inputs import PointWeek
from pqnet_central.reports.point.margins import checks_table, margins_section
from pqnet_central.reports.point.method import coverage_section, doubts_table, method_section
from pqnet_central.reports.point.trends import harmonics_section, trends_section, values_table
from pqnet_central.reports.shares import suffered_section
from pqnet_central.reports.text import counted, duration, listed
from pqnet_central.reports.wording import VERDICTS, footer, stamps, week_title

_HEADLINES = {"pass": "Pass", "fail": "Fail", "insufficient_data": "No verdict: too little data"}
_ORIGINS = {"agent": "pqnet agent", "import": "imported from a meter's file", "simulation": "simulation"}


def _interruptions(data: PointWeek) -> list[str]:
    """A pass must not hide that the supply was off."""
    events = [event for event in data.events if event.kind == "interruption"]
    if not events:
        return []
    times = "once, for" if len(events) == 1 else f"{counted(len(events), 'time')}, in all for"
    length = "at least " * any(each.truncated for each in events) + duration(
        sum(each.duration for each in events)
    )
    return [f"The supply was interrupted {times} {length}: see Events."]


def _facts(data: PointWeek) -> Facts:
    point, assessment = data.point, data.assessment
    volts = point.nominal_voltage
    nominal = f"{volts / 1000:.5g} kV" if volts >= 1000 else f"{volts:.4g} V"
    wiring = "between lines" if point.wiring == "line" else "to neutral"
    facts = {
        "Point": point.id,
        "Nominal supply": f"{nominal} {wiring}, {point.nominal_frequency} Hz",
        "From": f"{assessment.start.astimezone(data.zone):%Y-%m-%d %H:%M}",
        "To": f"{assessment.end.astimezone(data.zone):%Y-%m-%d %H:%M}",
        "Time zone": point.timezone,
        "Rules": assessment.basis.rules_title,
        "Coverage": f"{100 * assessment.coverage:.1f} % of intervals",
        "Data": listed([_ORIGINS[origin] for origin in assessment.basis.origins]),
        "Busbar": point.bus,
        "Feeder": point.feeder,
        "Branch": point.branch,
        "Customer": point.customer,
        "Load type": point.load_type,
    }
    return Facts([(label, value) for label, value in facts.items() if value])


def _opening(data: PointWeek) -> Section:
    assessment = data.assessment
    headline = _HEADLINES[assessment.verdict]
    if assessment.verdict == "pass" and assessment.not_covered:
        headline += f", not covering {list_quantities(assessment.not_covered)}"
    elif assessment.verdict == "insufficient_data" and any(doubt.blocks_pass for doubt in assessment.doubts):
        headline = "No verdict: the data are in doubt"
    blocks: list[Block] = [
        Callout(VERDICTS[assessment.verdict][1], headline, [assessment.reason, *_interruptions(data)])
    ]
    if data.earlier:
        verdict, coverage = VERDICTS[data.earlier.verdict][0].lower(), 100 * data.earlier.coverage
        words = f"The earlier result was “{verdict}”, with {coverage:.1f} % coverage."
        blocks.append(
            Callout("caution", f"Revision {assessment.revision} replaces an earlier result", [words])
        )
    if assessment.notes:
        blocks.append(Bullets(assessment.notes))
    return Section("", [*blocks, _facts(data)])


def _suffered(data: PointWeek) -> Section:
    return suffered_section(data.point.id, data.suffered, name_others=data.name_others)


def point_document(data: PointWeek, now: datetime) -> Document:
    parts = (
        margins_section,
        trends_section,
        flicker_side_section,
        _suffered,
        harmonics_section,
        events_section,
    )
    sections = [part(data) for part in (_opening, *parts, coverage_section, method_section)]
    return Document(
        kind="Weekly power quality report",
        title=data.point.name or data.point.id,
        subtitle=week_title(data.week),
        stamps=stamps(data.simulated, data.assessment.provisional, data.assessment.revision),
        sections=[section for section in sections if section.blocks],
        data=[
            checks_table(data),
            values_table(data),
            *([doubts_table(data)] if data.assessment.doubts else []),
        ],
        footer=footer(now),
    )
