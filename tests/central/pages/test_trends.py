"""What the explorer is given, against values worked out by hand."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pqnet_central.analysis.trend_quantities import trend_quantities, trend_quantity
from pqnet_central.analysis.trends import (
    DURATION_PERCENTS,
    TimeGrid,
    Trend,
    day_by_hour,
    duration_curve,
    paired,
)
from pqnet_central.services.trend_views import explore
from pqnet_central.services.trends import Selection, trends_csv
from pqnet_central.store.columns import load_columns
from pqnet_central.store.doubts import add_exclusion
from pqnet_central.store.points import get_point
from pqnet_central.store.records import store_records
from pqnet_central.store.trend_columns import load_trend_columns
from pqnet_schema.periods import Span
from pqnet_schema.records import Record
from tests.central.full_records import full_records
from tests.central.pages.customers import PEAK_PST
from tests.central.reports.samples import START, add_point, at, records


def trend(values, start=START, seconds=600):
    starts = start.timestamp() + seconds * np.arange(len(values), dtype=float)
    return Trend(starts, starts + seconds, np.array(values, float)[:, None], np.zeros(len(values), bool))


def selection(connection, span, *names):
    return Selection([get_point(connection, "mill")], [trend_quantity(name) for name in names], span)


def explored(connection, span, *names, view="duration"):
    chosen = selection(connection, span, *names)
    return explore(connection, chosen, view, chosen.quantities[0])


def test_five_years_thin_to_a_screen_and_keep_one_peak_one_trough_and_a_gap():
    values = np.ones(5 * 52560)
    values[123456], values[200001], values[50000:51000] = 9, 0.1, np.nan
    grid = TimeGrid.over(Span(START, at(len(values))))
    low, high = (each[:, 0] for each in grid.extremes(trend(values)))
    step_of = lambda interval: int((at(interval).timestamp() - grid.start) // grid.step)  # noqa: E731
    assert grid.count < 1502
    assert (np.flatnonzero(high > 1).tolist(), np.nanmax(high)) == ([step_of(123456)], 9)
    assert (np.flatnonzero(low < 1).tolist(), np.nanmin(low)) == ([step_of(200001)], 0.1)
    assert np.flatnonzero(np.isnan(high)).tolist() == list(range(step_of(49999) + 1, step_of(51000)))


def test_a_long_record_fills_every_step_that_it_covers():
    _, high = TimeGrid.over(Span(at(3), at(9))).extremes(trend([1, 2], seconds=3600))
    assert high[:, 0].tolist() == [1, 1, 1, 2, 2, 2]


def test_the_duration_curve_gives_nearest_rank_percentiles():
    curve = dict(
        zip(DURATION_PERCENTS, duration_curve(trend([np.nan, *range(1008, 0, -1)]))[:, 0], strict=True)
    )
    assert [curve[percent] for percent in (0, 5, 50, 100)] == [1008, 958, 504, 1]


def test_the_heat_map_follows_the_local_clock_through_its_change():
    values = np.full(48, 230.0)
    values[[0, 25]] = 200, 240  # 00:00 UTC on the day before summer time, and 01:00 UTC on its first day
    first_day, cells = day_by_hour(
        trend(values, datetime(2026, 3, 28, tzinfo=UTC), 3600), ZoneInfo("Europe/Berlin"), 230
    )
    assert (first_day, cells[0, 1], cells[1, 3]) == (date(2026, 3, 28), 200, 240)
    assert np.isnan(cells[1, 2])


def test_a_thinned_scatter_keeps_its_outlier_and_pairs_by_time():
    x = np.linspace(0, 1, 50_000)
    y = 2 * x[10:]
    y[777] = -1
    across, up, correlation = paired(trend(x), trend(y, at(10)))
    assert len(across) < 1000
    assert across[up == -1].tolist() == [x[787]]
    assert correlation == pytest.approx(np.corrcoef(x[10:], y)[0, 1])


def test_plt_is_that_of_whole_two_hours_even_where_the_view_cuts_them(connection):
    add_point(
        connection,
        stored=records(range(11), pst=[1]) + records([11], pst=[2]) + records(range(12, 23), pst=[1]),
    )
    (band,) = explored(connection, Span(at(2), at(14)), "plt")["trends"][0]["bands"]
    assert band["high"][:10] == pytest.approx([(19 / 12) ** (1 / 3)] * 10)
    assert np.isnan(band["high"][10:]).all(), "eleven values make no Plt"


def test_limits_are_in_the_unit_of_the_plot(connection):
    stored = records(range(20), u_harmonics=[[0, 220, 0, 0, 0, 11]]) + records(
        [20], flagged=True, u_harmonics=[[0, 220, 0, 0, 0, 44]]
    )
    add_point(connection, stored=stored)
    found = explored(connection, Span(at(0), at(21)), "u_h5", "u_rms", "frequency", view="spectrum")
    assert [each["limits"]["levels"] for each in found["trends"]] == [
        [6],
        [195.5, 207, 253],
        [47, 49.5, 50.5, 52],
    ]
    assert found["trends"][0]["bands"][0]["high"] == pytest.approx([5] * 20 + [20])
    assert found["points"][0]["meter_flag"] == [[at(20).timestamp(), at(21).timestamp()]]
    (spectrum,) = found["beside"]
    assert [spectrum[name][3] for name in ("orders", "p95", "highest", "limits")] == pytest.approx(
        [5, 5, 5, 6]
    )


def test_an_exclusion_is_drawn_and_explained_and_only_a_short_event_s_flag_hides_a_value(connection):
    volts = [230] * 10 + [226] + [230] * 9 + [190] * 10 + [230] * 10 + [260] * 2
    flagged = {10, *range(20, 30)}
    stored = [Record(start=at(n), u_rms=[each] * 3, flagged=n in flagged) for n, each in enumerate(volts)]
    add_point(connection, stored=stored)
    add_exclusion(connection, "mill", Span(at(40), at(42)), "Test of the tap changer")
    store_records(connection, "mill", [Record(start=at(0), u_rms=[231] * 3)])
    found = explored(connection, Span(at(0), at(42)), "u_rms")
    (point,), curve = found["points"], found["beside"][0]["bands"][0]["high"]
    assert point["excluded"] == [[at(40).timestamp(), at(42).timestamp()]]
    assert (len(point["meter_flag"]), point["left_out"], set(curve)) == (2, 3, {190, 230})
    assert max(found["trends"][0]["bands"][0]["high"]) == 260, "the trend hides nothing"
    doubts, exclusions = (each["lines"] for each in found["remarks"])
    assert "in conflict" in doubts[0]
    assert exclusions == ["2026-01-05 06:40 to 2026-01-05 07:00: Test of the tap changer"]


def test_every_quantity_can_be_drawn_and_downloaded(connection):
    (record,) = full_records(1)
    add_point(connection, stored=[record])
    span = Span(record.start, record.end)
    drawn = explored(connection, span, *trend_quantities())["trends"]
    assert [each["title"] for each in drawn if not each["bands"]] == [
        "Long-term flicker Plt",
        "Flicker emission Plt",
    ]
    header, row = (
        trends_csv(connection, selection(connection, span, *trend_quantities())).decode().splitlines()
    )
    cells = dict(zip(header.split(","), row.split(","), strict=True))
    assert float(cells["i_h7_2"]) == pytest.approx(record.i_harmonics[1][7])
    assert float(cells["u_h5_percent_3"]) == pytest.approx(
        100 * record.u_harmonics[2][5] / record.u_harmonics[2][1], 1e-5
    )


def test_the_quick_loader_gives_what_the_usual_one_does(connection):
    stored = [
        *full_records(3)[::-1],
        *records([5], flagged=True, origin="simulation", duration=60.5, pst=[1]),
    ]
    add_point(connection, stored=stored)
    names, span = ["pst", "frequency", "impedance", "u_harmonics", "u_interharmonics"], Span(at(1), at(9))
    quick, usual = (
        load_trend_columns(connection, "mill", span, names, [1, 7]),
        load_columns(connection, "mill", span, names, rounded=False),
    )
    for name in ("start", "duration", "flagged"):
        np.testing.assert_array_equal(getattr(quick, name), getattr(usual, name))
    for name in names:
        part = (..., [1, 7]) if name.endswith("harmonics") else ...
        np.testing.assert_array_equal(quick[name][part], usual[name][part])
    assert quick.labels["origin"].tolist() == ["", "", "simulation"]


def test_records_far_apart_are_all_found(connection):
    add_point(
        connection, stored=[Record(start=START + timedelta(weeks=13 * n), pst=[n + 1]) for n in range(9)]
    )
    (band,) = explored(connection, Span(at(-1000), at(300_000)), "pst")["trends"][0]["bands"]
    assert [each for each in band["high"] if each == each] == list(range(1, 10))


def test_the_widest_view_still_shows_the_peak(workbench):
    answer = workbench.http.get(
        "/explore.json?id=mill&quantity=pst&from=1900-01-02&to=2199-01-01&view=heat"
    ).json()
    assert max(filter(None, answer["trends"][0]["bands"][0]["high"])) == PEAK_PST
    assert [each["count"] for each in answer["points"][0]["events"]] == [2]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/explore?quantity=pts", 400, "no quantity"),
        ("/explore?id=mil", 404, "did you mean"),
        ("/explore?from=soon", 400, "is no time"),
        ("/explore?from=0001-01-01", 400, "years 1900 to 2199"),
        ("/explore?from=2026-01-06&to=2026-01-06", 400, "must lie after"),
        ("/explore?id=mill&from=2026-01-06T10:00+01:00", 200, 'value="2026-01-06T12:00"'),
        ("/explore?view=pie", 400, "choose from duration"),
        ("/explore.json?phase=4", 400, "choose from 1 to 3"),
        ("/explore.csv?id=mill&quantity=pst&phase=2", 200, "excluded,pst_2\n"),
        ("/event?id=mill", 400, "start is missing"),
        ("/event?id=mill&start=2026-01-07T05:00", 200, "Dip at mill"),
        ("/event?id=mill&start=2026-01-07T05:01", 404, "no event that starts"),
        ("/event.zip?id=mill&start=2026-01-09T07:00", 404, "no waveform"),
        ("/static/page.py", 404, "no such file"),
    ],
)
def test_an_odd_address_gets_an_answer_that_says_why(workbench, path, status, words):
    answer = workbench.http.get(path)
    assert (answer.status_code, words in answer.text) == (status, True)
