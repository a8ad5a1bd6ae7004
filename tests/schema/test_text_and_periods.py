from datetime import UTC, date, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqnet_schema.errors import InputError
from pqnet_schema.periods import Week
from pqnet_schema.text import decode_text, from_spreadsheet_text, spreadsheet_text
from pqnet_schema.zones import time_zone


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Tensión de fase;Corriente en °C", "cp1252"),
        ("Napięcie średnie;Prąd fazowy;Częstotliwość", "cp1250"),
        ("Çolakoğlu çelik fırını, Iğdır", "cp1254"),
        ("Напряжение первой секции шин,кВ\nТок линии", "cp1251"),
        ("220kV母线电压,线路电流,故障录波装置", "gb18030"),
    ],
)
def test_code_pages_are_guessed_and_said_to_be(text, encoding):
    decoded = decode_text(text.encode(encoding))
    assert (decoded.content, decoded.guessed) == (text, True)


@given(st.text(alphabet="'=+-@a\t"))
def test_spreadsheet_text_is_no_formula_and_reads_back(text):
    cell = spreadsheet_text(text)
    assert not cell.startswith(tuple("=+-@\t"))
    assert from_spreadsheet_text(cell) == text


@pytest.mark.parametrize(("label", "intervals"), [("2026-W02", 1008), ("2026-W13", 1002), ("2026-W43", 1014)])
def test_weeks_follow_clock_changes(label, intervals):
    week = Week.parse(label)
    assert (week.label, week.span("Europe/Warsaw").intervals) == (label, intervals)


def test_any_seven_days_in_a_fixed_offset():
    week = Week.parse("2019-10-18")
    assert (week.first_day, week.is_iso) == (date(2019, 10, 18), False)
    assert week.span("UTC+2").start == datetime(2019, 10, 17, 22, tzinfo=UTC)


@pytest.mark.parametrize("text", ["2026-W54", "05/01/2026", "", "9999-12-31"])
def test_what_is_no_week_is_refused(text):
    with pytest.raises(InputError):
        Week.parse(text)


@pytest.mark.parametrize(("name", "spelling"), [("utc+2", "UTC+02:00"), ("-0530", "UTC-05:30"), ("z", "UTC")])
def test_zones_have_one_spelling(name, spelling):
    assert str(time_zone(name)) == str(time_zone(spelling)) == spelling
