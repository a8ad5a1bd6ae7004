from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pqnet_central.importers.local_time import stated_zone
from pqnet_central.services.imported_weeks import first_week
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span
from tests.central.imports.exports import START, read, table

AUTUMN = datetime(2026, 10, 24, 23, 30, tzinfo=UTC)  # 01:30 in Warsaw; at 03:00 the clocks go back


def local_rows(first, count):
    moments = [
        (first + timedelta(minutes=10 * row)).astimezone(ZoneInfo("Europe/Warsaw")) for row in range(count)
    ]
    return [f"{moment:%F %T},{row + 1}\n" for row, moment in enumerate(moments)]


def minutes_after(first, count):
    return [(first - START).total_seconds() / 60 + 10 * row for row in range(count)]


def in_warsaw(tmp_path, rows, **options):
    return read(tmp_path, "".join(["start,pst_1\n", *rows]), **{"timezone": "Europe/Warsaw"} | options)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("first", [AUTUMN, datetime(2026, 3, 29, 0, 0, tzinfo=UTC)])
def test_rows_run_through_a_change_of_the_clocks(tmp_path, first, direction):
    values = in_warsaw(tmp_path, local_rows(first, 20)[::direction])
    assert (values["minutes"], values["pst_1"]) == (minutes_after(first, 20), list(range(1, 21)))


def test_the_last_interval_of_summer_may_end_at_three(tmp_path):
    rows = local_rows(AUTUMN, 20)
    rows[9] = rows[9].replace("02:00", "03:00")
    assert in_warsaw(tmp_path, rows)["minutes"] == minutes_after(AUTUMN, 20)


def test_one_pass_of_the_repeated_hour_needs_the_option(tmp_path):
    rows = local_rows(AUTUMN, 6)[3:]
    with pytest.raises(
        InputError, match=r"line 2: 2026-10-25 02:00 came twice.*--repeated-hour first.*UTC\+2"
    ):
        in_warsaw(tmp_path, rows)
    for which, minutes in (("first", 30), ("second", 90)):
        expected = minutes_after(AUTUMN + timedelta(minutes=minutes), 3)
        assert in_warsaw(tmp_path, rows, repeated_hour=which)["minutes"] == expected


def test_a_repeated_hour_in_a_zone_without_one_names_the_option(tmp_path):
    with pytest.raises(InputError, match=r"line 11: pst_1 is 10.*earlier row gives 4.*--timezone"):
        in_warsaw(tmp_path, local_rows(AUTUMN, 20), timezone="UTC")


def test_a_time_that_was_skipped_in_spring_names_the_option(tmp_path):
    with pytest.raises(InputError, match=r"does not exist in Europe/Warsaw.*--timezone UTC\+1"):
        in_warsaw(tmp_path, ["2026-03-29 02:30,1\n"])


def test_the_files_zone_comes_before_the_option_and_that_before_the_points(tmp_path):
    point = {"point": "a", "point_zones": {"a": "UTC+3"}}
    bare, stated = (table({"Pst L1": [1]}, time=name) for name in ("start", "start (UTC+1)"))
    assert read(tmp_path, bare, **point)["minutes"] == [-180]
    assert read(tmp_path, bare, timezone="UTC+2", **point)["minutes"] == [-120]
    assert read(tmp_path, stated, timezone="UTC+2", **point)["minutes"] == [-60]


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        ("Czas (UTC+2)", "UTC+02:00"),
        ("Date/Time (GMT-05:30)", "UTC-05:30"),
        ("time_utc", "UTC"),
        ("Time zone: America/New_York", "America/New_York"),
        ("Date/Time", None),
        ("Start(GMT Standard Time)", None),
    ],
)
def test_zones_in_headings(text, zone):
    assert stated_zone(text) == zone


def test_a_zone_by_its_windows_name_needs_the_option(tmp_path):
    content = table({"Vrms_AN_avg": [230]}, time="Start(India Standard Time)")
    with pytest.raises(InputError, match=r"India Standard Time.*--timezone"):
        read(tmp_path, content)
    assert read(tmp_path, content, timezone="Asia/Kolkata")["minutes"] == [-330]


def test_stamps_of_an_unknown_meter_need_the_option(tmp_path):
    content = table({"voltage": [230, 231]})
    with pytest.raises(InputError, match="--stamps start or --stamps end"):
        read(tmp_path, content)
    assert read(tmp_path, content, stamps="end")["minutes"] == [-10, 0]


@pytest.mark.parametrize("shift", [0, 1], ids=["start", "end"])
def test_plt_shows_which_end_is_stamped_and_goes_to_the_row_that_it_ends_with(tmp_path, shift):
    pst = np.random.default_rng(1).uniform(0.2, 1, 62)
    plt = [None] * 62
    for hour in range(12, 61, 12):
        plt[hour - shift] = np.cbrt(np.mean(pst[hour - 12 : hour] ** 3))
    values = read(tmp_path, table({"pst": pst, "plt": plt}, first=START + timedelta(minutes=10 * shift)))
    assert values["minutes"][0] == 0
    assert values["plt_1"][11] == pytest.approx(np.cbrt(np.mean(pst[:12] ** 3)))


def test_an_interval_that_contradicts_the_time_column(tmp_path):
    with pytest.raises(InputError, match="--interval is 10 min, but the time column steps by 1 min"):
        read(tmp_path, table({"voltage": [230] * 3}, step=60), interval=600, stamps="end")


@pytest.mark.parametrize(
    ("begins", "days", "first_day", "whole"),
    [
        ("2026-01-19T00:00+01:00", 7, "2026-01-19", True),
        ("2026-01-19T10:40+01:00", 9, "2026-01-20", True),
        ("2026-01-19T03:00+01:00", 7, "2026-01-19", False),
        ("2026-01-19T20:00+01:00", 7, "2026-01-20", False),
        ("2026-01-19T20:00+01:00", 1, "2026-01-19", False),
    ],
)
def test_the_first_week_is_of_whole_local_days(begins, days, first_day, whole):
    start = datetime.fromisoformat(begins)
    week, spanned = first_week(Span(start, start + timedelta(days=days)), "Europe/Warsaw")
    assert (week.first_day.isoformat(), spanned) == (first_day, whole)


def test_times_that_excel_cut_to_minutes_are_not_read_as_hours(tmp_path):
    with pytest.raises(InputError, match=r"line 2: the time '00:00\.0' has lost its hour"):
        read(tmp_path, "Date;Time;U L1 avg [V]\n19.01.2026;00:00.0;230\n19.01.2026;10:00.1;231\n")
