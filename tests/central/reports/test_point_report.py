import math
from datetime import timedelta

import pytest

from pqnet_central.reports.document import Callout, Paragraph
from pqnet_central.reports.html import to_html
from pqnet_central.reports.pdf import to_pdf
from pqnet_central.store.events import store_events
from pqnet_schema.events import Event
from pqnet_schema.periods import Week
from pqnet_schema.records import Record
from tests.central.reports.samples import add_point, at, figure, pdf_pages, point_report, records, table


def margin(document, quantity):
    return next(row for row in table(document, "margins") if row["Quantity"].startswith(quantity))


def test_the_verdict_comes_first_and_the_evidence_follows_in_order(connection):
    harmonics = [[None, 230.0, 0.0, 0.0, 0.0, 16.1]] * 3  # 7 % of order 5, against a limit of 6 %
    add_point(connection, stored=records(pst=[0.5, 1.25, 0.5], u_harmonics=harmonics))
    document = point_report(connection)

    assert isinstance(document.blocks[0], Callout)
    assert (document.blocks[0].headline, document.blocks[0].tone) == ("Fail", "bad")
    assert [section.title for section in document.sections[1:]] == [
        *("Margins to the limits", "The week in plots", "Harmonics", "Events", "Data coverage", "Method")
    ]
    plt = margin(document, "Long-term flicker")
    assert [plt[title] for title in ("L1", "L2", "Limit", "Used (%)", "Verdict")] == [
        "0.500",
        "1.250",
        "≤ 1",
        "125",
        "Fail",
    ]
    assert margin(document, "Worst harmonic voltage: order 5")["L3"] == "7.00"
    assert margin(document, "Frequency")["Verdict"] == "Not measured"
    assert "Limit for 95 %" in figure(document, "Harmonic voltage 5").svg
    assert document.stamps == []


def test_flagged_and_missing_spans_are_listed_and_drawn(connection):
    spike = records([500, 501], pst=[43.0] * 3, flagged=True)
    add_point(connection, stored=records([*range(6, 500), *range(502, 1008)]) + spike)
    document = point_report(connection)

    assert [tuple(row.values()) for row in table(document, "spans")] == [
        ("No record", "2026-01-05 00:00", "2026-01-05 01:00", "1 h"),
        ("Flagged", "2026-01-08 11:20", "2026-01-08 11:40", "20 min"),
    ]
    plot = figure(document, "Short-term flicker").svg
    assert all(words in plot for words in ("No record", "Flagged", "left out: up to 43"))
    assert ">0.4<" in plot, "the axis fits the values that count"
    (coverage,) = table(document, "coverage")
    assert [coverage[title] for title in ("Values used", "Flagged, left out", "Missing")] == ["82", "1", "1"]


def test_a_pass_does_not_hide_an_interruption(connection):
    add_point(connection)
    outage = Event(kind="interruption", start=at(100), duration=7800, extreme_voltage=0, phases=[1, 2, 3])
    dip = Event(kind="dip", start=at(200), duration=0.3, extreme_voltage=115, phases=[2])
    store_events(connection, "mill", [outage, dip])
    document = point_report(connection)

    assert document.blocks[0].headline.startswith("Pass, not covering frequency, supply voltage")
    assert "interrupted once, for 2 h 10 min" in document.blocks[0].lines[-1]
    assert [(row["Kind"], row["Of nominal (%)"]) for row in table(document, "events")] == [
        ("Long interruption", "0.0"),
        ("Dip", "50.0"),
    ]
    assert table(document, "dips")[2]["0.2 to 0.5 s"] == "1"
    assert "Outside (2)" in figure(document, "Events against the ITIC").svg


def test_a_week_without_records_claims_nothing(connection):
    add_point(connection, stored=[])
    (first, *rest) = pdf_pages(to_pdf(point_report(connection)))
    assert "No verdict: too little data" in first
    assert "Pass" not in first + "".join(rest)


def test_quarter_hour_means_are_plotted_and_not_judged(connection):
    starts = (at(0) + timedelta(minutes=15 * count) for count in range(672))
    add_point(
        connection, stored=[Record(start=start, duration=900, u_rms=[231.0, 300.0]) for start in starts]
    )
    document = point_report(connection)
    assert document.blocks[0].headline.startswith("No verdict")
    plot = figure(document, "Supply voltage (as recorded, not judged)").svg
    assert ("L2" in plot, "L3" in plot, "Limit" in plot, "No record" in plot) == (True, False, False, False)


def test_simulated_data_and_unconfirmed_limits_are_marked(connection):
    add_point(connection, stored=records(origin="simulation"), nominal_voltage=88912)
    document = point_report(connection)
    assert document.stamps == ["Simulated data"]
    assert margin(document, "Long-term flicker")["Quantity"].endswith("†")
    assert [row["Confirmation"] for row in table(document, "limit-sources")] == ["Unconfirmed"]


def test_the_week_of_a_clock_change_is_shown_in_local_time(connection):
    week = Week.parse("2025-W43")
    start = week.span("Europe/Warsaw").start
    stored = [Record(start=start + timedelta(minutes=10 * count), pst=[0.3]) for count in range(1014)]
    add_point(connection, stored=stored, timezone="Europe/Warsaw")
    document = point_report(connection, week=week)
    starts = [row["Start (Europe/Warsaw)"] for row in table(document, "values")]
    assert (len(starts), starts[0], starts.count("2025-10-26 02:30")) == (1014, "2025-10-20 00:00", 2)
    assert all(day in figure(document, "Short-term").svg for day in ("Mon 20 Oct", "Sun 26 Oct"))


def test_the_feeder_s_share_is_weighted_by_pst_squared(connection):
    loud = records(range(100), pst=[2.0] * 3, flicker_share=[1.0] * 3, flicker_direction="downstream")
    quiet = records(range(100, 200), pst=[1.0] * 3, flicker_share=[0.0] * 3, flicker_direction="upstream")
    add_point(connection, stored=loud + quiet)
    words = " ".join(block.text for block in point_report(connection).blocks if isinstance(block, Paragraph))
    assert "caused 80 % of the flicker" in words


@pytest.mark.parametrize("rules", ["ieee519", "iec61000-3-7", "turkey"])
def test_every_rule_set_can_be_reported(connection, rules):
    spectrum = [[None, 100.0, *[0.1] * 49]]
    voltages = [[None, 154000 / math.sqrt(3), *[0.1] * 49]]
    stored = records(pst=[0.5], pst_emission=[0.3], u_harmonics=voltages, i_harmonics=spectrum)
    currents = {"demand_current": 100, "short_circuit_current": 3000, "pst_emission_limit": 0.35}
    add_point(connection, stored=stored, rules=rules, nominal_voltage=154000 / math.sqrt(3), **currents)
    document = point_report(connection)
    assert "Pass" in {row["Verdict"] for row in table(document, "margins")}
    assert "data:image/svg+xml" in to_html(document)
