"""Weeks on which version 0.1 blamed the wrong bus, with their truth. OpenDSS solved six of them."""

import csv
import gzip
import json
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from benchmarks.location_weeks import SPAN, START, formula_week, from_phases, made_up_grid
from pqnet_central.analysis.location.grid import Grid, Monitors
from pqnet_central.analysis.location.locator import locate
from pqnet_schema.network import Network, Switching
from tests.central.location.weeks import listed, locate_pst, network, summed, switching, wandering

CASES = Path(__file__).parent / "cases"
STEP = timedelta(minutes=10)


def read_pst(path, start):
    """By point: intervals x phases, for the week from `start`."""
    pst = {}
    with gzip.open(path, "rt", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            slot = (datetime.fromisoformat(row["start"]) - start) // STEP
            if 0 <= slot < SPAN.intervals:
                values = [float(row.get(f"pst_{phase}") or 0) or np.nan for phase in "123"]
                if row["point"] not in pst:
                    pst[row["point"]] = np.full((SPAN.intervals, 3), np.nan)
                pst[row["point"]][slot] = values
    return pst


@cache
def case(name):
    grid = Network.model_validate(tomllib.loads((CASES / f"{name}.toml").read_text("utf-8")))
    pst = read_pst(CASES / f"{name}.csv.gz", START)
    seen = from_phases(grid.points, np.array([pst[point.id] for point in grid.points]))
    return grid, seen, json.loads((CASES / f"{name}.truth.json").read_text("utf-8"))["sources"]


def located(name, *states):
    grid, seen, _ = case(name)
    return locate(grid.model_copy(update={"switching": states}), seen)


def assert_true_shares_and_relief(name, sources):
    for source, true in zip(sources, case(name)[2], strict=True):
        assert source.shares == pytest.approx(true["shares"], abs=0.15)
        assert source.relief
        for relief in source.relief:
            assert relief.plt95_without == pytest.approx(true["plt95_without"][relief.point], abs=0.2)


def test_sources_between_two_phases_are_found_by_monitors_on_one():
    sources = located("one-phase-monitors").sources
    assert ["n7" in listed(sources[0]), "n3" in listed(sources[1])] == [True, True]
    assert {source.bus for source in sources} <= {"n7", "n3", None}
    assert all("one phase, or between two" in " ".join(source.reasons) for source in sources)
    assert_true_shares_and_relief("one-phase-monitors", sources)


def test_a_supply_that_is_weak_at_night_leaves_one_source_and_is_reported():
    location = located("weak-at-night")
    assert [source.bus for source in location.sources] == ["b7"]
    assert_true_shares_and_relief("weak-at-night", location.sources)
    (change,) = location.changes
    assert change.daily
    assert abs(change.start - (START + timedelta(hours=22))) <= 3 * STEP
    assert abs(change.end - (START + timedelta(hours=30))) <= 3 * STEP


def test_a_state_that_the_file_declares_is_no_warning():
    night = Switching(id="night", infeed_factor=1.5, daily_from="22:00", daily_to="06:00")
    location = located("weak-at-night", night)
    assert [(source.bus, source.confidence) for source in location.sources] == [("b7", "high")]
    assert (location.changes, location.warnings) == ([], [])


def test_an_open_point_that_moves_is_reported_with_its_time_and_is_no_source():
    location = located("open-point-moved")
    first, second = location.sources
    assert ("n7" in listed(first), "n9-lv" in listed(second)) == (True, True)
    assert "n2" not in (first.bus, second.bus)
    (change,) = location.changes
    assert abs(change.start - (START + 309 * STEP)) <= 12 * STEP
    assert abs(change.end - (START + 699 * STEP)) <= 12 * STEP
    assert any(f"{change.start:%Y-%m-%d %H:%M}" in each.text for each in location.warnings)


def test_a_source_outside_the_model_is_not_put_on_a_bus():
    (source,) = located("source-outside").sources
    assert (source.bus, sorted(source.through)) == (None, ["b2", "b8"])
    assert "outside" in source.summary


def test_a_missing_branch_is_a_warning_that_says_where():
    location = located("missing-branch")
    (source,) = location.sources
    assert "b19-mv" in listed(source)
    assert source.confidence != "high"
    assert any(each.kind == "network" and "b19" in each.text for each in location.warnings)


@pytest.mark.parametrize(
    "ends", [("b7", "b6"), ("b27", "b25"), ("b17", "b10"), ("b23", "b15"), ("b24", "b25")]
)
def test_a_source_at_the_end_of_a_missing_branch_is_listed(ends):
    whole = case("weak-at-night")[0]
    true = Monitors(Grid(whole), whole.points)
    reach = np.abs(true.transfer[:, true.grid.number[ends[0]]])
    drawn = tuple(each for each in whole.branches if {each.from_bus, each.to_bus} != set(ends))
    pst = summed((1.5 * reach / reach.max(), switching(0)))
    (source,) = locate_pst(whole.model_copy(update={"branches": drawn}), pst).sources
    assert ends[0] in listed(source)


def test_a_source_on_a_one_phase_lateral_is_put_on_its_part_of_the_feeder():
    # No monitor is on its phase beyond bus 13. These are the buses that lie beyond it.
    (source,) = located("single-phase-laterals").sources
    assert "84" in listed(source)
    assert listed(source) <= {*map(str, range(52, 115)), "300", "450"}


def test_the_buses_that_opendss_cannot_tell_from_the_lateral_are_about_as_likely():
    # In OpenDSS, a source on L3 at any of these gives every channel the Pst of one at 84 to within 2 %.
    alike = [67, *range(72, 88), 89, 91, 92, 93, 95]
    (source,) = located("single-phase-laterals").sources
    scores = {each.bus: each.score for each in source.candidates}
    assert [scores[str(bus)] for bus in alike] == pytest.approx([scores["84"]] * len(alike), rel=0.5)
    assert (source.bus, source.confidence) == (None, "low")


def test_the_phases_of_laterals_put_those_of_the_right_phase_first():
    grid, seen, _ = case("single-phase-laterals")
    laterals = json.loads((CASES / "single-phase-laterals.phases.json").read_text("utf-8"))
    phases = {name: key for key, names in laterals.items() for name in names}
    branches = tuple(each.model_copy(update={"phases": phases.get(each.id)}) for each in grid.branches)
    (source,) = locate(grid.model_copy(update={"branches": branches}), seen).sources
    on_l3 = {"73", "74", "75", "84", "85", "92", "102", "103", "104"}
    assert {each.bus for each in source.candidates[:9]} == on_l3
    assert listed(source).isdisjoint({"69", "71", "107", "114"})  # these have no L3


def test_dips_that_no_meter_flagged_are_a_warning_and_no_source():
    location = located("unflagged-storm")
    assert [source.loudest_point for source in location.sources] == ["p3"]
    assert any("did not flag" in each.text for each in location.warnings)


@pytest.mark.parametrize("hours", [2, 3])
def test_flags_at_a_furnace_do_not_hide_it_from_the_other_points(hours):
    line = network(dict.fromkeys(["a-b", "b-c", "c-d"], 0.1), "abcd")
    works = (np.arange(SPAN.intervals) - 60) % 144 < 6 * hours
    pst = summed(([0.75, 1.5, 2.25, 3], works * np.random.default_rng(0).uniform(0.7, 1, len(works))))
    flagged = np.outer([False, False, False, True], works)
    seen = from_phases(line.points, np.where(flagged, np.nan, pst)[..., None] * [1, np.nan, np.nan])
    (source,) = locate(line, replace(seen, flagged=flagged)).sources
    assert "d" in listed(source)


def test_a_rounding_error_does_not_move_the_blame():
    week = formula_week(made_up_grid(80, meshed=True), 3, 3, habit="same shifts")
    for nudge in (0, 1e-12, 3e-12):
        seen = replace(week.observations, phase_pst=week.observations.phase_pst * (1 + nudge))
        sources = locate(week.network, seen).sources
        found = [max(x.shares.values()) for bus in week.buses for x in sources if bus in listed(x)]
        assert found == pytest.approx(week.shares.max(axis=1), abs=0.02)


@pytest.fixture(params=[18, *(pytest.param(day, marks=pytest.mark.long) for day in (20, 25))])
def real_week(request, shared_data):
    """Pst at 18 low-voltage substations in north-west England, from that day of January 2014."""
    path = shared_data / "trends" / "many-sites-csv" / "north-west-england-2014-01.csv.gz"
    pst = read_pst(path, datetime(2014, 1, request.param, tzinfo=UTC))
    sites = Network.model_validate({"point": [{"id": name, "nominal_voltage": 230} for name in pst]})
    return sites, np.array(list(pst.values()))


def test_real_backgrounds_name_nobody(real_week):
    sites, pst = real_week
    assert locate(sites, from_phases(sites.points, pst)).outcome == "quiet"


@pytest.mark.parametrize(
    ("pattern", "activity"),
    [
        pytest.param([1.2, 0.8, 0.3], switching(1), marks=pytest.mark.long),
        ([0.8], switching(1)),
        ([0.9, 0.6, 0.4, 0.7], wandering(5, 0.2)),
    ],
)
def test_a_source_added_to_real_backgrounds_is_found(real_week, pattern, activity):
    sites, pst = real_week
    own = np.outer(np.pad(pattern, (4, len(pst) - 4 - len(pattern))), activity)[..., None]
    (source,) = locate(sites, from_phases(sites.points, np.hypot(pst, own))).sources
    share = np.nansum(own[4] ** 2 + 0 * pst[4]) / np.nansum(own[4] ** 2 + pst[4] ** 2)
    assert source.loudest_point == sites.points[4].id
    assert source.shares[source.loudest_point] == pytest.approx(share, abs=0.1)
