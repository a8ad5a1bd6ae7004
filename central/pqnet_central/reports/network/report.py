"""The network's weekly report: verdicts and flicker sources first, then the evidence."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from pqnet_central.analysis.location.results import Location
from pqnet_central.reports.document import Block, Bullets, Callout, Document, Paragraph, Section, Tiles
from pqnet_central.reports.network import sources, verdicts
from pqnet_central.reports.network.diagram import diagram_figures, network_grid
from pqnet_central.reports.network.verdicts import PointResult
from pqnet_central.reports.text import counted
from pqnet_central.reports.wording import PointLink, Revision, footer, no_link, stamps, week_title
from pqnet_schema.network import Network
from pqnet_schema.periods import Week
from pqnet_schema.zones import time_zone

_MOST_POINTS_SHOWN = 250
_METHOD = (
    "Each point is judged by its own rules over the seven days in its own time zone. Its own report gives "
    "every check, the source of every limit and the data that was left out."
)
_LOCATION_METHOD = (
    "A measured share comes from flicker signatures, which show how much of a voltage's fluctuation is a "
    "source's. Other shares are inferred: the week's Pst at all points is split into independent patterns. "
    "Sources are matched to the network's impedances and to the directions measured on feeders and branches. "
    "The method's accuracy is known from simulation only. Confirm a source at its own connection before "
    "assigning cost."
)


@dataclass(frozen=True)
class NetworkWeek:
    """Everything that the network's report is made from."""

    network: Network
    week: Week
    results: Sequence[PointResult]
    location: Location | None
    unconfirmed: int = 0
    """How many verdicts rest on a limit that nobody has confirmed."""

    @property
    def zone(self) -> tzinfo:
        """The time zone of most points."""
        zones = Counter(point.timezone for point in self.network.points)
        return time_zone(zones.most_common(1)[0][0] if zones else "UTC")

    @property
    def simulated(self) -> bool:
        return any(result.simulated for result in self.results) or bool(
            self.location and self.location.simulated
        )


def source_summary(data: NetworkWeek) -> list[Block]:
    """The sources in plain words, and the diagram."""
    location = data.location
    severity = {result.point.id: plt for result in data.results if (plt := result.judged_plt)}
    figures = diagram_figures(network_grid(data.network, severity, location))
    if location is None:
        return [Callout("neutral", "Flicker sources have not been looked for in this week"), *figures]
    return [sources.sources_callout(location), *figures[:1], *sources.warning_blocks(location), *figures[1:]]


def location_sections(data: NetworkWeek, link: PointLink) -> list[Section]:
    if data.location is None:
        return []
    found = sources.sources_section(data.location, data.zone, link)
    incidents = sources.incidents_section(data.location, data.zone)
    return [found, incidents] if found.blocks else [incidents]


def _method(data: NetworkWeek) -> Section:
    steps = [_METHOD]
    if data.location and data.location.sources:
        steps.append(_LOCATION_METHOD)
    return Section("Method", [Bullets(steps)])


def network_document(data: NetworkWeek, now: datetime, revision: Revision | None = None) -> Document:
    results = verdicts.worst_first(data.results)
    opening: list[Block] = [verdicts.verdict_callout(results)]
    if revision and revision.number > 1:
        headline = f"Revision {revision.number} replaces the earlier report"
        opening.append(Callout("caution", headline, [f"The earlier report said: {revision.earlier}"]))
    unconfirmed = f"At {counted(data.unconfirmed, 'point')}, the verdict uses a limit that is unconfirmed."
    judged: list[Block] = [
        Tiles(verdicts.verdict_tiles(results, no_link)),
        *([Paragraph(f"{unconfirmed} The point's own report says which.")] if data.unconfirmed else []),
        verdicts.verdicts_table(results, no_link, _MOST_POINTS_SHOWN),
        *verdicts.flicker_ranking(results),
    ]
    return Document(
        kind="Weekly power quality report",
        title="Network",
        subtitle=week_title(data.week),
        stamps=stamps(
            data.simulated, any(each.provisional for each in results), revision.number if revision else None
        ),
        sections=[
            Section("", [*opening, *source_summary(data)]),
            Section("Verdicts", judged),
            *location_sections(data, no_link),
            _method(data),
        ],
        data=sources.location_data(data.location) if data.location else [],
        footer=footer(now),
    )
