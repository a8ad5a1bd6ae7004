from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pqnet_central.importers.tabular.dates import read_times
from pqnet_schema.tables.numbers import BadCellError, decimal_mark, read_numbers

MOMENT = datetime(2019, 10, 17, 15, 20, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        (" 233,28 ", ",", 233.28),
        ("-4,009490E+03", ",", -4009.49),
        ("1.234,5", ",", 1234.5),
        ("20.000", ",", 20_000),
        ("20,000", ".", 20_000),
        ("88\xa0912,5", None, 88_912.5),
        ("1'234.5", ".", 1234.5),
        ("−0,5", None, -0.5),
        ("230.5 V", ".", 230.5),
        ("0.125", ",", 0.125),
    ],
)
def test_numbers_in_any_spelling(cell, mark, value):
    assert read_numbers([cell], mark, "V")[0] == value


def test_cells_without_a_value_are_not_zero():
    assert np.isnan(read_numbers(["", " ", "---", "NaN", "#N/A", "null"], ".")).all()


@pytest.mark.parametrize("cell", ["12abc", "1,2,3", "inf", "1e999", "1_000", "1|2", "230 kV", "."])
def test_other_text_is_refused_with_its_position(cell):
    with pytest.raises(BadCellError) as caught:
        read_numbers(["1", cell], ".", "V")
    assert caught.value.position == 1


def test_a_comma_that_may_be_either_names_the_option():
    assert decimal_mark(["1,234", "230"]) is None
    with pytest.raises(BadCellError, match="--decimal comma"):
        read_numbers(["1,234"], None)


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_grouped_numbers_read_back(cents, marks):
    texts = [f"{each / 100:,.2f}".translate(str.maketrans(",.", marks)) for each in cents]
    assert read_numbers(texts, decimal_mark(texts)).tolist() == [each / 100 for each in cents]


@pytest.mark.parametrize(
    "cell",
    [
        "2019-10-17T15:20:00",
        "2019/10/17 3:20:00 PM.000",
        "17.10.2019 15.20.00",
        "17.10.19 15:20",
        "10/17/2019 3:20 pm",
        "17-Oct-19 15:20",
        "Thursday, October 17th, 2019 at 3:20 p.m.",
        "17 paź 2019, 15:20:00,000",
        "20191017T152000",
        "43755.6388888889",
        "43755 0.6388888889",
    ],
)
def test_times_in_any_spelling(cell):
    times = read_times([cell])
    assert times.clock[0] == pytest.approx(MOMENT, abs=1e-3, rel=0)
    assert np.isnan(times.offsets[0])


@pytest.mark.parametrize(
    "cell",
    [
        "2019-10-17T15:20Z",
        "2019-10-17 20:50:00+0530",
        "2019-10-17 10:20 UTC-5",
        "1571325600",
        "1571325600000",
    ],
)
def test_stamps_that_carry_their_zone(cell):
    times = read_times([cell])
    assert times.clock[0] - times.offsets[0] == MOMENT


def test_midnight_in_its_spellings():
    spellings = ["2019-10-17 24:00", "2019-10-18", "2019-10-18 12:00:00 AM", "2019-10-18 0:00"]
    assert set(read_times(spellings).clock) == {datetime(2019, 10, 18, tzinfo=UTC).timestamp()}


@pytest.mark.parametrize(
    "cell", ["2019-02-30 10:00", "2019-10-17 25:00", "20:00.0", "12", "0001-01-01 00:00"]
)
def test_impossible_times_are_refused(cell):
    with pytest.raises(BadCellError, match="expected a date"):
        read_times([cell])


def test_day_or_month_first_is_settled_by_another_row_or_by_the_option():
    both = ["01/02/2026 10:00", "02/02/2026 10:00"]
    first_of_february = datetime(2026, 2, 1, 10, tzinfo=UTC).timestamp()
    with pytest.raises(BadCellError, match="01 February 2026 or 02 January 2026; give --date-order dmy or"):
        read_times(both)
    assert read_times(both, "dmy").clock[0] == first_of_february
    assert read_times([*both, "13/02/2026 10:00"]).clock[0] == first_of_february


@given(
    st.integers(10**9, 3 * 10**9),
    st.sampled_from(
        [
            ("%d/%m/%Y %H:%M:%S", "dmy"),
            ("%m/%d/%y %I:%M:%S %p", "mdy"),
            ("%y-%m-%d %X", "ymd"),
            ("%d %B %Y %X", None),
        ]
    ),
)
def test_any_moment_reads_back(seconds, spelling):
    pattern, order = spelling
    assert read_times([datetime.fromtimestamp(seconds, UTC).strftime(pattern)], order).clock[0] == seconds
