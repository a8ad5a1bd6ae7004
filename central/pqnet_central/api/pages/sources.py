"""The week's flicker sources, on the network's diagram."""

from fastapi import APIRouter, Response

from pqnet_central.api.pages.downloads import download_links
from pqnet_central.api.pages.page import Page, serve
from pqnet_central.api.pages.points import stored_results
from pqnet_central.api.pages.queries import current_network
from pqnet_central.api.pages.visit import CurrentVisit, Visit, point_link
from pqnet_central.reports.document import Document, Section
from pqnet_central.reports.network.report import NetworkWeek, location_sections, source_summary
from pqnet_central.reports.wording import stamps, week_title
from pqnet_central.store.locations import load_location

router = APIRouter()


def _build(visit: Visit) -> Page:
    connection, week = visit.connection, visit.iso_week()
    location = load_location(connection, week.first_day)
    network = current_network(connection)
    data = NetworkWeek(network, week, stored_results(connection, network.points, week), location)
    sections = [Section("", source_summary(data)), *location_sections(data, point_link(week))]
    document = Document("Flicker sources", week_title(week), sections, stamps=stamps(data.simulated))
    return Page("sources", document, week, links=download_links(week) if network.points else {})


@router.get("/sources")
def sources_page(visit: CurrentVisit) -> Response:
    return serve(visit, _build)
