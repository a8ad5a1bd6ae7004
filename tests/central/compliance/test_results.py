"""Stored results: when they are due, and how they are revised."""

from datetime import date

from pqnet_central.rules.catalogue import built_in, built_in_text
from pqnet_central.rules.model import RuleSet
from pqnet_central.services.assessment import assess, judged_series, update_assessment
from pqnet_central.store.assessments import due_assessments, list_summaries, load_assessment
from pqnet_central.store.events import store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_central.store.rules import kept_text, store_rules
from pqnet_central.store.work import Work
from pqnet_schema.events import Event
from pqnet_schema.network import Network
from pqnet_schema.periods import Week
from pqnet_schema.toml_file import parse_toml
from tests.central.compliance.stored import OWN_RULES, at, store_week
from tests.central.compliance.weeks import WEEK, find, point_at, records, spectrum, spell

MONDAY = WEEK.first_day
DUE = [Work(MONDAY, "p")]
LATER = at(days=3)


def test_a_result_is_stored_once_and_read_back_whole(connection):
    point = store_week(connection, pst=0.3, u_rms=231)
    assert due_assessments(connection, LATER) == DUE
    result = update_assessment(connection, point, WEEK, LATER)
    assert (result.verdict, result.revision, result.provisional) == ("pass", 1, False)
    assert due_assessments(connection, LATER) == []
    assert update_assessment(connection, point, WEEK, at(days=9)) == result == assess(connection, point, WEEK)
    [summary] = list_summaries(connection, MONDAY)
    assert (summary.worst_quantity, summary.worst_margin_percent) == ("plt", 70)
    assert summary.headline["u_rms"]["value"] == 231
    assert kept_text(connection, result.basis.rules_digest) == built_in_text("en50160")


def test_values_on_their_limits_still_pass_after_storage(connection):
    point = point_at(154, rules="turkey")
    store_week(connection, point, pst=0.72, u_harmonics=spectrum({5: 5, 9: 1.3}, point.nominal_voltage))
    assert find(assess(connection, point, WEEK), "plt").value == 0.72
    assert assess(connection, point, WEEK).verdict == "pass"
    assert assess(connection, point, WEEK, built_in("en50160")).verdict == "pass"


def test_thd_is_summed_over_orders_that_no_limit_names(connection):
    point = store_week(connection, u_harmonics=spectrum({5: 3, 37: 4}, 230)[:12], size=12)
    assert find(assess(connection, point, WEEK), "u_thd").value == 5


def test_late_data_makes_a_revision_and_the_first_is_kept(connection):
    point = store_week(connection, pst=0.3, keep=slice(800))
    first = update_assessment(connection, point, WEEK, LATER)
    store_records(connection, "p", records(pst=1.5, keep=slice(800, None)))
    assert due_assessments(connection, LATER) == DUE
    assert assess(connection, point, WEEK).revision is None
    second = update_assessment(connection, point, WEEK, LATER)
    assert (first.verdict, second.verdict, second.revision) == ("insufficient_data", "fail", 2)
    assert load_assessment(connection, "p", MONDAY, revision=1) == first
    assert load_assessment(connection, "p", MONDAY) == second


def test_a_late_event_revises_the_tables(connection):
    point = store_week(connection, pst=0.3, size=12)
    update_assessment(connection, point, WEEK, LATER)
    store_events(
        connection, "p", [Event(kind="dip", start=WEEK.span().start, duration=0.3, extreme_voltage=161)]
    )
    result = update_assessment(connection, point, WEEK, LATER)
    assert (result.revision, result.events.dip_table.counts[1]) == (2, [0, 1, 0, 0, 0])


def test_a_change_that_alters_no_finding_is_no_revision(connection):
    store_week(connection, pst=0.3, size=12)
    update_assessment(connection, point_at(), WEEK, LATER)
    store_network(connection, Network(points=[point_at(customer="New owner")]))
    assert due_assessments(connection, LATER) == DUE
    assert update_assessment(connection, point_at(), WEEK, LATER).revision == 1
    assert due_assessments(connection, LATER) == []


def test_changed_rules_make_the_week_due_and_the_old_ones_are_kept(connection):
    def load(text):
        return store_rules(connection, parse_toml(text, RuleSet, name="test"), text)

    load(OWN_RULES)
    point = store_week(connection, point_at(rules="ours"), pst=0.3)
    strict = update_assessment(connection, point, WEEK, LATER)
    assert not load(OWN_RULES + "# only a comment\n")
    assert due_assessments(connection, LATER) == []
    assert load(OWN_RULES.replace("0.2", "0.4"))
    assert due_assessments(connection, LATER) == DUE
    lenient = update_assessment(connection, point, WEEK, LATER)
    assert (strict.verdict, lenient.verdict, lenient.revision) == ("fail", "pass", 2)
    assert "upper = 0.2" in kept_text(connection, strict.basis.rules_digest)


def test_a_running_week_is_refreshed_hourly_and_closed_after_the_grace(connection):
    point = store_week(connection, pst=spell(0.3, 1.5, 24), keep=slice(288))
    result = update_assessment(connection, point, WEEK, at(days=-5))
    assert (result.verdict, result.provisional, result.revision) == ("insufficient_data", True, None)
    assert list_summaries(connection)[0].heading_for_failure

    store_records(connection, "p", records(pst=0.3, keep=slice(288, None)))
    assert due_assessments(connection, at(days=-5, minutes=59)) == []
    assert due_assessments(connection, at(days=-5, minutes=60)) == DUE
    assert update_assessment(connection, point, WEEK, at(minutes=10)).provisional
    assert not list_summaries(connection)[0].heading_for_failure

    assert due_assessments(connection, at(minutes=59)) == []
    assert due_assessments(connection, at(minutes=60)) == DUE
    closed = update_assessment(connection, point, WEEK, at(minutes=60))
    assert (closed.verdict, closed.provisional, closed.revision) == ("pass", False, 1)
    assert load_assessment(connection, "p", MONDAY, revision=0) is None


def test_other_days_and_empty_weeks_are_judged_but_not_stored(connection):
    point = store_week(connection, pst=0.3, size=288)
    assert update_assessment(connection, point, Week(date(2026, 1, 6))).basis.records == 144
    assert "no records" in update_assessment(connection, point, WEEK.shifted(1)).reason
    assert list_summaries(connection) == []


def test_the_series_for_plots_are_those_that_were_judged(connection):
    point = store_week(connection, point_at(timezone="UTC+1"), pst=0.3, size=24, flagged=spell(0, 1, 1, 24))
    series = judged_series(connection, point, WEEK)
    assert set(series) == {"pst", "plt"}
    assert str(series["plt"].times[0]) == "2026-01-05T00:00:00"
    assert series["plt"].flagged[:2].tolist() == [True, False]
