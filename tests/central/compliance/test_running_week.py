"""A running week is judged from its kept rows and its new records, and comes out as from all of them."""

import pytest
from sqlalchemy import text

from pqnet_central.services.judging import assess, store_if_outdated
from pqnet_central.store.columns import RowFormat
from pqnet_central.store.records import replace_records, store_records
from pqnet_schema.periods import Span
from tests.central.compliance.stored import at, store_week
from tests.central.compliance.supplies import failing_supply
from tests.central.compliance.weeks import WEEK, records


@pytest.fixture
def rows_read(monkeypatch):
    counts, fetch = [], RowFormat.fetch

    def counted(layout, *arguments):
        data = fetch(layout, *arguments)
        counts.append(len(data))
        return data

    monkeypatch.setattr(RowFormat, "fetch", counted)
    return counts


def test_only_new_records_are_read_until_an_old_one_changes(connection, rows_read):
    values = failing_supply(2).metered()
    week, point = records(**values), store_week(connection, keep=slice(10, 500), **values)

    def read(clock=at(hours=-1)):  # noqa: B008
        rows_read.clear()
        result, count = store_if_outdated(connection, point.id, WEEK, clock), sum(rows_read)
        afresh = assess(connection, point, WEEK, clock=clock, within=Span(result.start, result.end))
        assert (result.checks, result.basis) == (afresh.checks, afresh.basis)
        return count

    assert read() == 490
    for first in (500, 506):
        store_records(connection, point.id, week[first : first + 6])
        assert read() == 6
    store_records(connection, point.id, [week[0], week[512]])
    assert read() >= 504, "a late record"
    replace_records(connection, point.id, [week[20].model_copy(update={"u_rms": [150.0] * 3})])
    store_records(connection, point.id, week[513:514])
    assert read() == 505, "a corrected record"
    store_records(connection, point.id, week[514:515])
    assert read() == 1
    assert read(at(days=1)) == 506, "the closed week"
    assert connection.scalar(text("SELECT count(*) FROM running_week")) == 0
