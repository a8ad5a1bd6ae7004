"""From stored records to the result, its views, the fleet and the reports, in a network of mixed meters."""

from datetime import timedelta

import numpy as np
import pytest
from sqlalchemy import text

from benchmarks import signature_location
from benchmarks.location_weeks import from_pst
from benchmarks.signature_weeks import DrawnSites, spectrum
from pqnet_central.reports.network.matrix import matrix_blocks
from pqnet_central.services.location import locate_week
from pqnet_central.services.reporting import current_point_document
from pqnet_central.store.database import connect
from pqnet_central.store.fleet import load_fleet
from pqnet_central.store.network import store_network
from pqnet_central.store.points import get_point
from pqnet_central.store.reconcile import ContradictionError, additions
from pqnet_central.store.records import load_records, store_records
from pqnet_central.store.work import current_clock
from pqnet_schema.network import Network, Point
from pqnet_schema.records import Record
from pqnet_schema.signatures import as_text, decode
from tests.central.reports.samples import WEEK, at, table
from tests.compatibility.first_signatures import as_version_1

# The last point's meter sends no signatures. There are no buses or branches.
NAMES = ("steel", "foundry", "drive", "town", "imported")
PST = np.array([[2.0, 0.5], [0.6, 1.5], [1.2, 0.4], [0.6, 1.2], [0.7, 0.7]])
AHEAD = np.array([0, 0, 0, 0.08, 0])[:, None] * np.ones(144)
SITES = DrawnSites(PST, np.ones((2, 144)), {0: 0, 1: 1, 2: None}, ahead=AHEAD)
AT_TOWN = np.array([0.36, 1.44]) / (0.36 + 1.44 + 0.09)


@pytest.fixture(scope="module")
def located(databases):
    points = [Point(id=name, nominal_voltage=230) for name in NAMES]
    with databases.fresh() as url:
        engine = connect(url)
        with engine.begin() as connection:
            store_network(connection, Network(points=tuple(points)))
            for row, name in enumerate(NAMES):
                pst = SITES.measured_pst(row) * np.random.default_rng(row).normal(1, 0.01, 144)
                signatures = [as_text(each) if name != "imported" else None for each in SITES.signatures(row)]
                records = [Record(start=at(n), pst=[pst[n]] * 3, signature=signatures[n]) for n in range(144)]
                store_records(connection, name, records)
            location = locate_week(connection, WEEK)
        yield engine, {source.feeder_point: source for source in location.sources}, location
        engine.dispose()


@pytest.fixture
def connection(located):
    """What a test changes is rolled back."""
    with located[0].connect() as connection:
        yield connection


def test_a_signature_is_stored_as_it_came(connection):
    stored = load_records(connection, "steel")
    assert [record.signature for record in stored] == [as_text(each) for each in SITES.signatures(0)]


def test_a_recording_that_is_measured_again_after_an_upgrade_is_no_conflict():
    new, other = SITES.signatures(0)[:2]
    first, again, different = (
        Record(start=at(0), pst=[1] * 3, signature=as_text(each))
        for each in (as_version_1(decode([new]))[0], new, other)
    )
    assert additions(first, again, partial=False) == {}
    with pytest.raises(ContradictionError, match="signature"):
        additions(again, different, partial=False)


def test_each_share_says_how_it_is_known(located):
    sources = located[1]
    assert list(sources) == ["steel", "foundry"]
    for source, share in zip(sources.values(), AT_TOWN, strict=True):
        assert source.shares["town"] == pytest.approx(share, abs=0.02)
        assert source.share_basis == dict.fromkeys(NAMES, "measured") | {"imported": "inferred"}
        (relief,) = (each for each in source.relief if each.point == "town")
        assert relief.plt95_without == pytest.approx(relief.plt95 * np.sqrt(1 - share), rel=0.08)


def test_pst_gives_no_figure_for_a_steady_source_at_a_point_without_signatures(located):
    for source in located[1].values():
        low, high = source.share_ranges["imported"]
        assert "imported" not in source.shares and low <= 0.49 / (2 * 0.49 + 0.09) <= high


def test_the_views_hold_the_matrix_and_the_hours(connection):
    matrix = text("SELECT * FROM pq.share_matrix WHERE point = 'town' AND feeder_point = 'foundry'")
    row = connection.execute(matrix).one()
    assert row.low_percent < row.share_percent < row.high_percent and row.basis == "measured"
    assert row.transfer == pytest.approx(1.2 / 1.5, abs=0.02)
    hours = text("SELECT * FROM pq.hourly_shares WHERE point = 'town' AND source = :source ORDER BY start")
    hours = connection.execute(hours, {"source": row.source}).all()
    assert [each.start for each in hours] == [at(0) + timedelta(hours=n) for n in range(24)]
    assert [each.share_percent for each in hours] == pytest.approx([100 * AT_TOWN[1]] * 24, abs=8)


def test_the_fleet_shows_the_clock_that_is_out(connection):
    offsets = {each.point: each.signature_offset for each in load_fleet(connection)}
    assert offsets.pop("imported") is None
    assert offsets == pytest.approx({"steel": 0, "foundry": 0, "drive": 0, "town": 0.08}, abs=0.003)


def test_the_network_report_has_a_row_for_each_point_and_a_column_for_each_source(located):
    (matrix,) = matrix_blocks(located[2], lambda point: None)
    assert [column.title for column in matrix.columns[2:4]] == ["Source 1: steel", "Source 2: foundry"]
    town = next(row for row in matrix.rows if row[0].value == "town")
    assert [int(cell.value.split()[0]) for cell in town[2:4]] == pytest.approx(100 * AT_TOWN, abs=2.5)


def test_a_customer_is_not_told_who_the_others_are(connection):
    def sources(**options):
        point = get_point(connection, "steel")
        document = current_point_document(connection, point, WEEK, current_clock(), **options)
        return [row["Source"] for row in table(document, "suffered")]

    assert sources(name_others=True) == ["This point's own feeder", "Source 2: foundry"]
    assert sources() == ["This point's own feeder", "Sources elsewhere, or without a meter"]


def test_flagged_signatures_are_left_out(connection):
    connection.execute(text("UPDATE record SET flagged = true WHERE start < :noon"), {"noon": at(72)})
    hourly = locate_week(connection, WEEK).sources[0].hourly["town"]
    assert [hour is not None for hour in hourly[:24]] == [False] * 12 + [True] * 12


def test_shares_to_another_power_are_not_called_measured(connection):
    location = locate_week(connection, WEEK, exponent=3)
    assert {basis for source in location.sources for basis in source.share_basis.values()} == {"inferred"}


SWITCHED = np.array([[2.0, 2.0], [1.5, 0.7], [1.0, 0.3], [0.6, 1.2], [0.3, 0.8]])
MORNING = np.arange(144) < 72


def test_a_source_without_a_meter_is_one_before_and_after_switching():
    location = located_without_a_store(DrawnSites(SWITCHED, np.array([MORNING, ~MORNING], float)))
    (source,), own = location.sources, (SWITCHED**2).mean(axis=1)
    assert [source.shares[name] for name in NAMES] == pytest.approx(own / (own + 0.09), abs=0.04)
    hourly = [share for share, _, _ in source.hourly["drive"][:24]]
    assert hourly == pytest.approx([1 / 1.09] * 12 + [0.5] * 12, abs=0.1)
    assert any("counted as one source" in notice.text for notice in location.warnings)


@pytest.mark.parametrize(
    ("first", "spectra"),
    [(MORNING, [spectrum(4, 2), spectrum(10, 5)]), (np.arange(144) % 24 < 12, None)],
    ids=["with different spectra", "again and again"],
)
def test_two_sources_that_take_turns_stay_two(first, spectra):
    location = located_without_a_store(
        DrawnSites(SWITCHED, np.array([first, ~first], float), spectra=spectra)
    )
    assert len(location.sources) == 2
    assert any("may be one source" in notice.text for notice in location.warnings)


def test_a_point_that_was_never_measured_together_with_a_source_gets_only_a_range():
    sites = DrawnSites(PST, np.ones((2, 144)), {0: 0, 1: 1})
    location = located_without_a_store(sites, {"steel": MORNING, "town": ~MORNING})
    source = next(each for each in location.sources if each.feeder_point == "steel")
    low, high = source.share_ranges["town"]
    assert "town" not in source.shares and low <= AT_TOWN[0] <= high


def located_without_a_store(sites, signed=()):
    points, week = [Point(id=name, nominal_voltage=230) for name in NAMES], np.full((5, 1008), np.nan)
    week[:, :144] = [
        sites.measured_pst(row) * np.random.default_rng(row).normal(1, 0.01, 144) for row in range(5)
    ]
    signatures = {name: dict(enumerate(sites.signatures(row))) for row, name in enumerate(NAMES)}
    for name in signed:
        signatures[name] = {at: each for at, each in signatures[name].items() if signed[name][at]}
    return signature_location.located(Network(points=tuple(points)), from_pst(points, week), signatures)[0]
