"""Files on which a verdict was once wrong, through the import and the store."""

import gzip
from datetime import date, timedelta
from pathlib import Path

import pytest
from sqlalchemy import text

from pqnet_central.exporters.record_csv import csv_lines
from pqnet_central.importers.options import ImportOptions
from pqnet_central.reports.network.verdicts import verdict_callout
from pqnet_central.services.importing import store_files
from pqnet_central.services.judging import update_assessment
from pqnet_central.services.report_inputs import load_network_week
from pqnet_central.store.assessments import due_assessments
from pqnet_central.store.database import connect
from pqnet_central.store.doubts import add_exclusion, load_context
from pqnet_central.store.network import store_network
from pqnet_central.store.points import get_point
from pqnet_central.store.records import load_records
from pqnet_central.store.weeks import expire_week
from pqnet_central.store.work import current_clock
from pqnet_schema.db import migrate
from pqnet_schema.network import Network
from pqnet_schema.periods import Span, Week
from tests.central.compliance.weeks import find

JANUARY, FEBRUARY, NOVEMBER = (Week(date(2026, *day)) for day in ((1, 5), (2, 2), (11, 2)))


def case(name):
    return gzip.decompress((Path(__file__).with_name("cases") / f"{name}.csv.gz").read_bytes()).decode()


@pytest.fixture
def load(connection, tmp_path):
    def load(content, week=JANUARY, **options):
        (path := tmp_path / "meter.csv").write_text(content)
        chosen = ImportOptions(**{"point": "a", "nominal_voltage": 230} | options)
        point = store_files(connection, [path], chosen, keep_stored=True).points[0].point
        return update_assessment(connection, point, week)

    return load


def at_nominal(connection, volts, week=FEBRUARY):
    point = get_point(connection, "a").model_copy(update={"nominal_voltage": volts})
    store_network(connection, Network(points=[point]))
    return update_assessment(connection, point, week)


def kinds(result):
    return {doubt.kind for doubt in result.doubts}


@pytest.mark.parametrize("name", ["low-14h-flagged", "low-14h-unflagged"])
def test_fourteen_hours_at_184_volts_fail(load, name):
    result = load(case(name), NOVEMBER)
    check = find(result, "u_rms", "p95")
    assert (result.verdict, check.value, check.exceeded_percent) == (
        "fail",
        184,
        pytest.approx(100 * 84 / check.used),
    )


def test_nine_dips_leave_a_clean_week_its_pass(load):
    result = load(case("nine-dips"), NOVEMBER)
    assert (result.verdict, result.doubts, find(result, "plt").flagged) == ("pass", [], 9)
    assert "frequency" in result.not_covered and "9 flagged" in result.reason


def test_a_pst_of_zero_is_not_measured(load):
    result = load(case("pst_zero_after_8_hours"), stamps="start")
    assert (result.verdict, find(result, "plt").used) == ("insufficient_data", 4)
    assert "implausible_value" in kinds(result)


def test_derived_flags_follow_the_nominal_voltage(load, connection):
    assert load(case("nominal-slip"), FEBRUARY, nominal_voltage=220).basis.derived_flags == 84
    point, context = get_point(connection, "a"), load_context(connection, "a")
    exported = "".join(csv_lines("a", load_records(connection, "a"), context=context, nominal_voltage=220))
    mended = at_nominal(connection, 230)
    assert (mended.verdict, mended.basis.flagged_records) == ("fail", 0)
    assert find(mended, "plt").value == pytest.approx(1.62, abs=0.005)
    assert at_nominal(connection, 220).basis.derived_flags == 84
    assert load(exported, FEBRUARY, point="b", timezone=point.timezone).checks == mended.checks


def test_the_ninth_harmonic_is_read_or_else_blocks_the_pass(load, connection):
    content = case("harmonic-column-not-read")
    assert find(load(content, stamps="end", point="read"), "u_h9").verdict == "fail"
    content = content.replace("Har9_Va", "Oberschwingung X9")
    result = load(content, stamps="end")
    assert result.verdict == "insufficient_data" and "Oberschwingung X9" in result.reason
    query = "SELECT kind, blocks_pass FROM pq.doubts WHERE point = 'a' AND text LIKE '%X9%'"
    assert connection.execute(text(query)).all() == [("unread_column", True)]
    skipped = load(content, stamps="end", skipped_columns=("Ober*",))
    assert skipped.verdict == "pass" and any("skipped on request" in note for note in skipped.notes)


def test_one_ten_second_frequency_fails_the_week(load):
    result = load(case("ten-second-frequency"))
    assert (result.verdict, find(result, "frequency", "p100").value) == ("fail", 46.5)


def test_a_frequency_minimum_beyond_the_limit_blocks_the_pass(load):
    result = load(case("frequency-extremes"))
    assert result.verdict == "insufficient_data" and "minimum of 46.2 Hz" in result.reason


def test_intervals_off_the_clock_are_judged(load):
    result = load(case("off-the-ticks"))
    assert (result.verdict, result.coverage, find(result, "u_rms").value) == ("fail", 1, 260)
    assert "off_the_clock" in kinds(result)


def test_an_implausible_unbalance_is_questioned(load):
    result = load(case("unbalance-implausible"))
    check = find(result, "u_unbalance")
    assert (result.verdict, check.questioned, check.value) == ("insufficient_data", 252, 0.3)


def test_an_interruption_is_no_undervoltage_and_the_network_report_names_it(load, connection):
    assert load(case("outage_at_one_point"), stamps="start").verdict == "pass"
    results = load_network_week(connection, JANUARY, None, current_clock()).results
    assert "interrupted at a (3 h" in str(verdict_callout(results))


@pytest.mark.parametrize("expired_first", [False, True])
def test_late_data_after_retention_leave_the_verdict(load, connection, expired_first):
    week = Week(date(2025, 1, 13))
    first = load(case("week-before-retention"), week)
    if expired_first:
        expire_week(connection, week.first_day, week.span().end)
    connection.execute(text("DELETE FROM record"))
    late = load(case("late-after-retention"), week)
    assert (first.verdict, late.verdict, late.revision, late.checks) == ("fail", "fail", 1, first.checks)
    assert "Retention" in late.notes[-1]
    assert due_assessments(connection, current_clock()) == []


def test_an_exclusion_is_judged_both_ways_and_a_conflict_is_a_doubt(load, connection):
    load(case("low-14h-unflagged"), NOVEMBER)
    wednesday = NOVEMBER.days()[2].start
    add_exclusion(connection, "a", Span(wednesday, wednesday + timedelta(hours=14)), "generator")
    result = load("start,u_rms_1\n2026-11-02T00:00Z,231\n", NOVEMBER)
    assert (result.verdict, result.verdict_without_exclusions) == ("pass", "fail")
    assert (find(result, "u_rms").excluded, kinds(result)) == (84, {"conflict"})


@pytest.mark.parametrize(
    ("volts", "source", "verdict"), [(220, "derived", "fail"), (230, "unknown", "insufficient_data")]
)
def test_flags_of_version_01_are_told_apart_as_far_as_they_can_be(databases, volts, source, verdict):
    """84 intervals that reach 244 V were flagged at 220 V; the point is still at 220 V, or was mended."""
    with databases.fresh(migrated=False) as url, (engine := connect(url)).begin() as connection:
        migrate.upgrade(connection, "0007")
        connection.exec_driver_sql(f"""
            INSERT INTO point (id, nominal_voltage, nominal_frequency, wiring, rules, timezone, islanded,
                               generating, recipients)
            VALUES ('a', {volts}, 50, 'phase', 'en50160', 'UTC', false, false, '{{}}');
            INSERT INTO point_week VALUES (1, '2026-02-02', '2026-02-02Z', '2026-02-09Z', 1, 1008);
            INSERT INTO record (point_key, start, duration, phases, flagged, origin,
                                u_rms_1, u_rms_min_1, u_rms_max_1, pst_1)
            SELECT 1, timestamptz '2026-02-02Z' + n * interval '10 min', 600, 1, n < 84, 'import',
                   238, 230, CASE WHEN n < 84 THEN 244 ELSE 239 END, CASE WHEN n < 84 THEN 1.6 ELSE 0.3 END
            FROM generate_series(0, 1007) n
        """)
        migrate.upgrade(connection)
        assert connection.scalars(text("SELECT source FROM pq.flags")).all() == [source] * 84
        assert at_nominal(connection, 230).verdict == verdict
    engine.dispose()
