"""A point's events, and the side that its flicker came from."""

from pqnet_central.analysis.dip_curves import ITIC
from pqnet_central.analysis.dips import shows_short_events
from pqnet_central.reports.document import NO_VALUE, Block, Column, Paragraph, Section, Table, Tile, Tiles
from pqnet_central.reports.events import EVENT_COLUMNS, SARFI_NOTE, class_table, event_row, tolerance_figure
from pqnet_central.reports.point.inputs import PointWeek
from pqnet_central.reports.text import counted

_MOST_EVENTS_SHOWN = 50
_COUNTED = "Events are counted, and have no limit. An interruption is long when it lasts over three minutes."
_IMPORTED = "Imported trends do not show short events, so there may have been some that are not counted."
_SIDES = {
    "downstream": "downstream of here",
    "upstream": "upstream, in the supply",
    "both": "both sides",
    "undetermined": "undetermined",
}


def _without_events(data: PointWeek) -> str:
    basis = data.assessment.basis
    if not basis.records + basis.other_records:
        return "No event is stored, but with no records that does not show that there was none."
    if "import" in basis.origins:
        return f"No event is stored. {_IMPORTED}"
    flagged = f" The meter flagged {counted(basis.flagged_records, 'interval')}." * bool(
        basis.flagged_records
    )
    return f"No dip, swell, interruption or rapid voltage change was recorded.{flagged}"


def events_section(data: PointWeek) -> Section:
    if not data.events:
        return Section("Events", [Paragraph(_without_events(data))])
    summary = data.assessment.events
    imported = "import" in data.assessment.basis.origins
    logged = shows_short_events(imported, data.events)
    tiles = [
        Tile(f"{count:,}", label) if count or logged else Tile(NO_VALUE, f"{label}: not recorded")
        for label, count in summary.counts.items()
    ]
    rows = [event_row(event, data.point, data.zone) for event in data.events]
    blocks: list[Block] = [
        Tiles(tiles),
        Paragraph(f"{_COUNTED} {_IMPORTED}" if imported else _COUNTED),
        Table("events", "Events in order of time", EVENT_COLUMNS, rows, most_shown=_MOST_EVENTS_SHOWN),
    ]
    if summary.dip_table and summary.dips:
        blocks.append(class_table("dips", "Dips by residual voltage and duration", summary.dip_table))
    if summary.swell_table and summary.swells:
        blocks.append(class_table("swells", "Swells by voltage and duration", summary.swell_table))
    if data.disturbances:
        blocks.append(tolerance_figure(ITIC, data.disturbances))
    if any(summary.sarfi.values()):
        columns = [Column(name, 0) for name in summary.sarfi]
        blocks.append(Table("sarfi", "SARFI", columns, [list(summary.sarfi.values())], SARFI_NOTE))
    return Section("Events", blocks)


def flicker_side_section(data: PointWeek) -> Section:
    directions, title = data.records.directions, "Where the flicker came from"
    if not directions.total() - directions["undetermined"]:
        return Section(title, [])
    words = f"The voltage and current of {counted(directions.total(), 'unflagged interval')} put its source:"
    blocks: list[Block] = [
        Paragraph(words),
        Tiles(
            [Tile(f"{100 * directions[side] / directions.total():.0f} %", _SIDES[side]) for side in _SIDES]
        ),
    ]
    if data.records.share is not None:
        share = f"{100 * data.records.share:z.0f} %".replace("-", "−")
        blocks.append(
            Paragraph(
                f"In the {counted(data.records.share_intervals, 'interval')} with a known supply impedance, "
                f"what lies downstream caused {share} of the flicker here (weighted by Pst squared)."
                + " A share below zero means that it damps the flicker."
                * share.startswith("−")
            )
        )
    return Section(title, blocks)
