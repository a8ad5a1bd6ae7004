"""Small weeks with known answers, and ways to read what a report says."""

import io
from datetime import timedelta

from pypdf import PdfReader

from pqnet_central.analysis.location.results import Candidate, Flow, Location, PointSeverity, Relief, Source
from pqnet_central.reports.document import Figure
from pqnet_central.services.reporting import current_point_document
from pqnet_central.store.network import store_network
from pqnet_central.store.points import get_point
from pqnet_central.store.records import store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.network import Network
from pqnet_schema.periods import Week
from pqnet_schema.records import Record

WEEK = Week.parse("2026-W02")
START = WEEK.span().start
# Markup of HTML, Jinja, Typst, matplotlib, spreadsheets and mail headers, and a path.
AWKWARD = '=1+1 <b>"x"</b> {{7*7}} #panic() $\\frac$ *y* =?utf-8?q?a=0Ab?= ../Şişli Ж'


def at(interval):
    return START + timedelta(minutes=10 * interval)


def records(intervals=range(1008), **values):
    return [Record(start=at(interval), **{"pst": [0.4] * 3} | values) for interval in intervals]


def add_point(connection, point_id="mill", stored=None, **settings):
    point = {"id": point_id, "nominal_voltage": 230} | settings
    store_network(connection, Network.model_validate({"point": [point]}))
    store_records(connection, point_id, records() if stored is None else stored)


def point_report(connection, name="mill", week=WEEK):
    return current_point_document(connection, get_point(connection, name), week, current_clock())


def table(document, name):
    """Its rows as printed, each by column title."""
    (found,) = (each for each in document.tables if each.name == name)
    return [{column.title: column.text(cell) for column, cell in row} for row in found.cells()]


def figure(document, title):
    (found,) = (each for each in document.blocks if isinstance(each, Figure) and each.title.startswith(title))
    return found


def pdf_pages(content):
    return [page.extract_text().replace("\u200b", "") for page in PdfReader(io.BytesIO(content)).pages]


def location(bus, points, flows=(), candidates=()):
    """One source that causes 80 % of the flicker at `points`."""
    source = Source(
        number=1,
        bus=bus,
        summary=f"It is most likely at {bus}.",
        confidence="medium",
        candidates=[Candidate(bus=each, score=0.5, reason="It fits.") for each in (bus, *candidates)],
        reasons=["It fits."],
        monitored=False,
        feeder_point=None,
        next_monitor=None,
        loudest_point=points[0],
        pst95=1.5,
        active_percent=50,
        activity=[1.5, 0, None] * 336,
        shares=dict.fromkeys(points, 0.8),
        relief=[Relief(point=points[0], limit=1, plt95=1.5, plt95_without=0.67, failing=True)],
    )
    severity = {
        "bus": None,
        "intervals": 1008,
        "pst95": 1.5,
        "plt95": 1.5,
        "limit": 1,
        "background_share": 0.2,
    }
    return Location(
        start=START,
        end=at(1008),
        outcome="sources_found",
        summary="One source.",
        exponent=2,
        sources=[source],
        points=[PointSeverity(point=point, **severity) for point in points],
        flows=flows,
    )


def flow(bus, branch, away, towards):
    ends = {"far_bus": None, "feeder": None, "watts": None, "intervals": 1008}
    return Flow(point="p", bus=bus, branch=branch, away_percent=away, towards_bus_percent=towards, **ends)
