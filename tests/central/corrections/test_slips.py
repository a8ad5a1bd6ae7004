"""Files that went to the wrong point or time are noticed, and honest ones are left alone."""

from datetime import timedelta

import numpy as np
import pytest

from pqnet_central.analysis.slips import LONGEST_LAG, frequency_lag, level_slip
from pqnet_central.importers.formats import read_file
from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.corrections import confirm_import, undo_import
from pqnet_central.services.moved_imports import move_import, shift_import
from pqnet_central.store.campaigns import Campaign, Stay, store_campaign
from pqnet_central.store.doubts import load_doubts
from pqnet_central.store.records import store_records
from pqnet_schema.offsets import parse_offset
from pqnet_schema.records import Record
from tests.central.corrections.stores import MONDAY, add_points, load, named_command, records, table

DAY = timedelta(days=1)


def volts(seed, count=24):
    return {"U1 [V]": np.random.default_rng(seed).normal(230, 2, count).round(1)}


def warned(engine, path, point, **options):
    return " ".join(load(engine, path, point, **options).points[0].warnings)


def doubted(engine, point):
    with engine.connect() as connection:
        return [each.text for each in load_doubts(connection, point) if each.kind.startswith("wrong")]


def test_a_file_that_names_another_site_is_doubted_until_it_is_moved(engine, tmp_path):
    add_points(engine, "a", name="Alder Mill")
    add_points(engine, "b", name="Işıklar")
    assert not warned(engine, table(tmp_path, volts(1), titles="Site: Alder Mill, main feeder\n"), "a")
    warning = warned(engine, table(tmp_path, volts(2), first=MONDAY + DAY, titles="Site: ISIKLAR\n"), "a")
    assert "which is the point 'b'" in warning and named_command(warning, "imports undo")[2] == "2"
    assert doubted(engine, "a") == ["The file names another site."], "and not which, to a's customer"
    assert not move_import(engine, 2, "b", "it is b's").warnings
    assert (doubted(engine, "a"), len(records(engine, "a")), len(records(engine, "b"))) == ([], 24, 24)


def test_another_serial_number_is_doubted_until_it_is_confirmed(engine, tmp_path):
    def day(number, serial, point="a"):
        titles = f"Serial number: {serial}\nSite: PQ-Box\n"
        return warned(
            engine, table(tmp_path, volts(number), first=MONDAY + number * DAY, titles=titles), point
        )

    add_points(engine, "a", "b")
    assert not day(0, "AB1234")
    assert not day(1, "AB1234", "b"), "a mobile monitor moves on, and keeps its own name as the site"
    assert "other files have 'AB1234'" in day(2, "CD5678")
    assert day(3, "CD5678"), "a doubted file vouches for no other"
    confirm_import(engine, 3, "the meter was changed")
    assert not doubted(engine, "a") and not day(4, "CD5678")


def test_a_campaign_says_at_which_point_a_serial_number_stood(engine, tmp_path):
    def day(number, serial):
        titles = f"Serial number: {serial}\n"
        return warned(engine, table(tmp_path, volts(number), first=MONDAY + number * DAY, titles=titles), "a")

    add_points(engine, "a", "b")
    stays = [Stay("AB-1234", "b", MONDAY + DAY, MONDAY + 2 * DAY), Stay("CD5678", "a", MONDAY + DAY, None)]
    with engine.begin() as connection:
        store_campaign(connection, Campaign("winter", None, stays))
    assert not day(0, "AB1234")
    assert "A campaign puts 'AB1234' at the point 'b' then." in day(1, "AB1234")
    assert doubted(engine, "a") == ["The file's instrument stood at another point."]
    assert not day(2, "CD5678"), "another instrument than before, but the campaign put it here"


def test_a_stranger_among_the_files_of_one_import_is_noticed_and_the_remedy_names_the_store(engine, tmp_path):
    add_points(engine, "a")
    paths = [
        table(tmp_path, volts(day), first=MONDAY + day * DAY, titles=f"Site: {site}\n", name=f"{day}.csv")
        for day, site in enumerate(["Alder", "Birch"])
    ]
    warning = warned(engine, paths, "a", data_dir="my store")
    assert "It names 'Birch'" in warning
    assert named_command(warning, "imports undo")[-2:] == ["--data-dir", "my store"]


def test_the_same_file_at_two_points_is_doubted_until_one_is_undone(engine, tmp_path):
    add_points(engine, "a")
    add_points(engine, "b", timezone="Europe/Warsaw")
    path = table(tmp_path, volts(1))
    assert not warned(engine, path, "a") and not warned(engine, path, "a")
    assert "If the other one is: `pqnet imports undo 1 " in warned(engine, path, "b")
    undo_import(engine, [1, 2], "it is b's")
    assert not doubted(engine, "b")


def test_an_agent_s_records_are_known_again_but_not_a_feeder_of_the_same_busbar(engine, tmp_path):
    add_points(engine, "a", "b", "c")
    own = volts(1)
    sent = [
        Record(start=MONDAY + timedelta(minutes=10 * row), u_rms=[value], i_rms=[40])
        for row, value in enumerate(own["U1 [V]"])
    ]
    with engine.begin() as connection:
        store_records(connection, "a", sent)
    assert "That is 'a'." in warned(engine, table(tmp_path, own | {"I1 [A]": [40] * 24}), "b")
    assert not warned(engine, table(tmp_path, own | {"I1 [A]": [55] * 24}), "c")


USUAL = {"voltage": [228, 231, 234], "current": [20, 60, 110], "flicker": [0.2, 0.3, 0.5]}


@pytest.mark.parametrize(
    ("changes", "known_elsewhere", "noticed"),
    [
        ({"flicker": [1.2, 1.5, 1.9]}, True, False),  # a new source of flicker
        ({"voltage": [235, 237, 240]}, False, False),  # another tap
        ({"current": [15, 22, 30]}, True, False),  # a holiday
        ({"current": [400, 500, 640]}, False, True),
        ({"voltage": [235, 237, 240]}, True, True),
        ({"voltage": [220, 223, 226], "flicker": [1.2, 1.5, 1.9]}, False, True),
    ],
)
def test_which_changes_of_level_are_a_sign(changes, known_elsewhere, noticed):
    others = {"b": [USUAL | changes]} if known_elsewhere else {}
    assert bool(level_slip(USUAL | changes, USUAL, others)) == noticed


@pytest.mark.parametrize("years", [-3, 3])
def test_levels_are_compared_with_a_stay_of_years_before_or_after(engine, tmp_path, years):
    def levels(seed, amperes):
        return volts(seed, 200) | {"I1 [A]": np.random.default_rng(seed).normal(amperes, 2, 200)}

    add_points(engine, "a")
    assert not warned(engine, table(tmp_path, levels(1, 60), first=MONDAY - (4 + years) * 365 * DAY), "a")
    assert "had 60 A" in warned(engine, table(tmp_path, levels(2, 600), first=MONDAY - 4 * 365 * DAY), "a")


def test_a_wrong_clock_is_found_by_the_frequency_and_mended_as_named(engine, tmp_path):
    add_points(engine, "a", "b", "c")
    hertz = {"Frequency [Hz]": np.random.default_rng(5).normal(50, 0.015, 200).round(3)}
    assert not warned(engine, table(tmp_path, hertz | volts(1, 200)), "a")
    assert not warned(engine, table(tmp_path, hertz | volts(2, 200)), "b")
    late = table(tmp_path, hertz | volts(3, 200), first=MONDAY + timedelta(hours=1, minutes=10))
    shift = named_command(warned(engine, late, "c"), "imports shift")
    assert shift == ["imports", "shift", "3", "--by", "-1h10min"]
    assert not shift_import(engine, 3, by=shift[-1]).warnings
    assert records(engine, "c")[0].start == MONDAY and not doubted(engine, "c")


@pytest.mark.parametrize("minutes", [0, 10, -60, 34, -720, 1440])
def test_the_lag_is_found_in_a_real_grid_s_frequency(shared_data, minutes):
    """The second meter is simulated: the same trend, moved, with 3 mHz of noise and rounded to 10 mHz."""
    (reading,) = read_file(shared_data / "trends/winpq-csv/OchotnicaTrafo.csv", ImportOptions())
    values = reading.sources[""].trends[0].values
    hertz = next(column for key, column in values.items() if key.quantity == "frequency")
    rows = np.arange(LONGEST_LAG, len(hertz) - LONGEST_LAG)
    own = np.interp(rows + minutes / 10, np.arange(len(hertz)), hertz)
    own = (own + np.random.default_rng(1).normal(0, 0.003, len(own))).round(2)
    assert frequency_lag(own, hertz) == round(minutes / 10)
    assert frequency_lag(own[::-1], hertz) is None


@pytest.mark.parametrize(
    ("given", "seconds"),
    [("+1h", 3600), ("-20 min", -1200), ("1d2h", 93600), ("−1:30", -5400), ("0,5h", 1800)],
)
def test_offsets_as_people_write_them(given, seconds):
    assert parse_offset(given, "--by") == seconds
