from datetime import timedelta

import pytest

from pqnet_central.analysis.dip_curves import ITIC, SEMI_F47
from pqnet_central.analysis.dips import summarise_events
from pqnet_central.rules.catalogue import built_in
from pqnet_schema.events import Event
from tests.central.compliance.weeks import WEEK


def event(kind, percent, seconds, at=0):
    start = WEEK.span().start + timedelta(seconds=at)
    return Event(kind=kind, start=start, duration=seconds, extreme_voltage=2.3 * percent)


def summary(*events):
    return summarise_events(events, 230, built_in("en50160"))


def cells(table):
    return [(row, column) for row, counts in enumerate(table.counts) for column, n in enumerate(counts) if n]


@pytest.mark.parametrize(
    ("row", "lowest", "highest"),
    [(0, 80, 89.99), (1, 70, 79.99), (2, 40, 69.99), (3, 5, 39.99), (4, 0, 4.99)],
)
def test_every_corner_of_every_dip_cell(row, lowest, highest):
    for column, durations in enumerate([(0.01, 0.2), (0.201, 0.5), (0.501, 1), (1.001, 5), (5.001, 60)]):
        table = summary(*(event("dip", p, s) for p in (lowest, highest) for s in durations)).dip_table
        assert (cells(table), table.outside) == ([(row, column)], 0)


@pytest.mark.parametrize(("row", "lowest", "highest"), [(0, 120, 300), (1, 110.01, 119.99)])
def test_every_corner_of_every_swell_cell(row, lowest, highest):
    for column, durations in enumerate([(0.01, 0.5), (0.501, 5), (5.001, 60)]):
        table = summary(*(event("swell", p, s) for p in (lowest, highest) for s in durations)).swell_table
        assert (cells(table), table.outside) == ([(row, column)], 0)


def test_events_beyond_the_tables_are_counted_apart():
    found = summary(event("dip", 90, 1), event("dip", 50, 61), event("swell", 110, 1))
    assert (found.dip_table.outside, found.swell_table.outside, found.dips) == (2, 1, 2)


def test_an_interruption_is_not_also_a_dip():
    found = summary(
        event("dip", 0, 180.1), event("interruption", 0, 180, at=0.05), event("interruption", 0, 181, at=900)
    )
    assert (found.dips, found.short_interruptions, found.long_interruptions) == (0, 1, 1)


def test_sarfi_counts_a_fault_and_its_reclosures_once_by_the_worst():
    found = summary(
        event("dip", 85, 0.1),
        event("dip", 45, 0.1, at=20),
        event("dip", 70, 0.6, at=600),
        event("swell", 125, 0.1, at=1200),
        event("interruption", 0, 300, at=3000),
    )
    expected = {"140": 0, "120": 1, "110": 1, "90": 2, "80": 2, "70": 1, "50": 1, "10": 0}
    assert found.sarfi == expected | {"ITIC": 3, "SEMI F47": 2}


@pytest.mark.parametrize(
    ("curve", "seconds", "inside", "outside"),
    [
        (ITIC, 0.021, 70, 69.9),
        (ITIC, 0.5, 70, 69.9),
        (ITIC, 0.51, 80, 79.9),
        (ITIC, 10, 80, 79.9),
        (ITIC, 10.1, 90, 89.9),
        (ITIC, 0.001, 200, 200.1),
        (ITIC, 0.003**0.5 * 0.001**0.5, 169.9, 170.1),
        (ITIC, 0.5, 120, 120.1),
        (ITIC, 0.51, 110, 110.1),
        (SEMI_F47, 0.2, 50, 49.9),
        (SEMI_F47, 0.21, 70, 69.9),
        (SEMI_F47, 0.5, 70, 69.9),
        (SEMI_F47, 1, 80, 79.9),
    ],
)
def test_tolerance_curves(curve, seconds, inside, outside):
    assert (curve.is_outside(seconds, inside), curve.is_outside(seconds, outside)) == (False, True)


def test_one_lost_cycle_is_tolerated():
    assert not ITIC.is_outside(0.02, 0)
