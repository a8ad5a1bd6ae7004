from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pytest

from pqnet_central.reports.document import Callout, Figure
from pqnet_central.reports.figures import canvas, layout
from pqnet_central.reports.figures.grid import UNMONITORED
from pqnet_central.reports.network.diagram import diagram_figures, network_grid
from pqnet_central.reports.network.report import network_document
from pqnet_central.reports.pdf import to_pdf
from pqnet_central.services.report_inputs import load_network_week
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.network import Network
from tests.central.reports.samples import WEEK, flow, location, pdf_pages, records, table


def network(count, links, monitored=(), **bus):
    return Network.model_validate(
        {
            "bus": [
                {"id": f"b{n}", "kv": 0.4} | {key: at(n) for key, at in bus.items()} for n in range(count)
            ],
            "branch": [{"id": f"{a}-{b}", "from": f"b{a}", "to": f"b{b}"} for a, b in links],
            "point": [{"id": f"p{n}", "bus": f"b{n}", "nominal_voltage": 230} for n in monitored],
        }
    )


def lattice(across, down):
    right = [(n, n + 1) for n in range(across * down) if (n + 1) % across]
    return right + [(n, n + across) for n in range(across * (down - 1))]


def texts(figure):
    return [each.text for each in ElementTree.fromstring(figure.svg).iterfind(".//{*}text")]


CHAIN = network(5, lattice(5, 1), monitored=range(4))


def test_the_report_opens_with_verdict_sources_and_diagram(connection):
    store_network(connection, CHAIN)
    store_records(connection, "p0", records(pst=[0.5] * 3))
    store_records(connection, "p1", records(pst=[1.5] * 3))
    store_records(connection, "p2", records(range(100)))
    data = load_network_week(connection, WEEK, location("b4", ["p1", "p0"]), current_clock())
    document = network_document(data, datetime.now(UTC))

    verdict, sources, diagram = document.blocks[:3]
    assert verdict.headline == "1 of 4 points fails"
    assert isinstance(sources, Callout)
    assert sources.lines == ["1. It is most likely at b4."]
    assert isinstance(diagram, Figure)
    assert {"b0", "b1", "b2", "b3", "b4", "★ Source 1", "0.4 kV · Plt 1.50"} <= set(texts(diagram))
    assert [(row["Point"], row["Verdict"], row["Limit used (%)"]) for row in table(document, "verdicts")] == [
        ("p1", "Fail", "150"),
        ("p2", "Too little data", "40"),
        ("p3", "No records", "–"),
        ("p0", "Pass", "50"),
    ]
    assert table(document, "relief")[0]["Would be"] == "Within limit"
    first_page = pdf_pages(to_pdf(document))[0]
    assert "most likely at b4" in first_page
    assert "Flicker on the network" in first_page


def test_busbars_take_the_colour_of_their_severity():
    severity = {"p0": (0.5, 1), "p1": (1.0, 1), "p2": (0.73, 0.72), "p3": (3.0, None)}
    colours = [bus.colour for bus in network_grid(CHAIN, severity, None).busbars]
    assert colours == [canvas.GOOD, canvas.CAUTION, canvas.BAD, UNMONITORED, UNMONITORED]


def test_arrows_follow_the_flow_from_whichever_end_it_was_measured():
    flows = [
        flow("b0", "0-1", away=90, towards=0),
        flow("b2", "1-2", away=80, towards=10),
        flow("b2", "2-3", away=45, towards=40),  # no clear direction
        *(flow(bus, "3-4", away=90, towards=0) for bus in ("b3", "b4")),  # the two ends disagree
    ]
    links = network_grid(CHAIN, {}, location("b0", ["p0"], flows)).links
    assert [link.flow for link in links] == pytest.approx([0.9, -0.7, 0, 0])


@pytest.mark.parametrize(
    "coordinates", [{}, {"latitude": lambda n: 39 + n // 50 / 20, "longitude": lambda n: 30 + n % 50 / 9}]
)
def test_2000_buses_get_an_overview_and_a_named_excerpt_around_the_source(coordinates):
    large = network(2000, lattice(50, 40), monitored=range(0, 2000, 4), **coordinates)
    severity = {point.id: (1.2, 1) for point in large.points}
    overview, excerpt = diagram_figures(
        network_grid(large, severity, location("b1025", ["p0"], candidates=["b1026"]))
    )
    assert "Source 1: b1025" in texts(overview)
    assert len(texts(overview)) < 40
    assert len(overview.svg) < 600_000
    assert ("North is up" in overview.caption) == bool(coordinates)
    assert {"b1025", "b1024", "b1026", "b975", "b1075", "Source 1?"} <= set(texts(excerpt))


@pytest.mark.parametrize(
    ("count", "links"),
    [
        (1, []),
        (3, []),
        (4, [(0, 1), (2, 3)]),
        (3, [(0, 1), (1, 0), (1, 2), (0, 2)]),
        (30, [(0, n) for n in range(1, 30)]),
    ],
    ids=["one bus", "no branch", "islands", "ring with parallel lines", "star"],
)
def test_any_shape_of_network_can_be_drawn(count, links):
    grid = network_grid(network(count, links, monitored=[0]), {"p0": (2, 1)}, location("b0", ["p0"]))
    for figure in diagram_figures(grid):
        assert "nan" not in figure.svg
        assert any("b0" in text for text in texts(figure))


def test_the_layout_of_a_lattice_recovers_its_distances():
    places = layout.spread(layout.adjacency(600, lattice(30, 20)))
    true = np.column_stack(np.divmod(np.arange(600), 30))
    drawn, real = (np.linalg.norm(each[:, None] - each, axis=-1).ravel() for each in (places, true))
    assert np.corrcoef(drawn, real)[0, 1] > 0.95


def test_a_source_that_no_bus_is_likely_to_hold_gets_no_star():
    found = location("b1", ["p0"], candidates=["b2", "b3"])
    [source] = found.sources
    even = [each.model_copy(update={"score": 1 / 3}) for each in source.candidates]
    found = found.model_copy(update={"sources": [source.model_copy(update={"candidates": even})]})
    busbars = network_grid(CHAIN, {}, found).busbars
    assert not any(bus.source for bus in busbars)
    assert [bus.name for bus in busbars if bus.candidate] == ["b1", "b2", "b3"]
