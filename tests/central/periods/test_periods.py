"""Months, quarters and years: their sums, reports and mail."""

import html
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pqnet.processes import worker_process
from pqnet_central.analysis.periods import JudgedWeek, sum_up
from pqnet_central.jobs.registry import JOBS
from pqnet_central.jobs.scheduler import work_off
from pqnet_central.reports.html import to_html
from pqnet_central.reports.period import period_document
from pqnet_central.services import judging
from pqnet_central.services.assessment import assess_points
from pqnet_central.services.reporting import make_report
from pqnet_central.services.survey import survey_points
from pqnet_central.store.events import store_events
from pqnet_central.store.records import store_records
from pqnet_central.store.reports import due_point_reports, list_revisions
from pqnet_central.store.work import Clock, Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.periods import CalendarPeriod, Week
from pqnet_schema.records import Record
from tests.central.compliance.weeks import judged, point_at
from tests.central.pages.client import fetched
from tests.central.reports.samples import AWKWARD, add_point, pdf_pages
from tests.central.reports.test_mail import attachments
from tests.receivers import Mailbox

FEBRUARY, YEAR, QUARTER = (CalendarPeriod.parse(text) for text in ("2026-02", "2025", "2025-Q2"))
LATER = datetime(2030, 1, 1, tzinfo=UTC)


def week_of(week, pst, count=1008):
    start = week.span().start
    return [Record(start=start + timedelta(minutes=10 * n), pst=[pst + n % 2 / 1000]) for n in range(count)]


def add_weeks(connection, name, period, levels, **settings):
    stored = [r for week, pst in zip(period.weeks, levels, strict=False) if pst for r in week_of(week, pst)]
    add_point(connection, name, stored, **settings)


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2026-01", "2026-W01", "2026-W05"),  # 1 January 2026 is a Thursday
        ("2026-03", "2026-W10", "2026-W13"),
        ("2026-Q1", "2026-W01", "2026-W13"),
        ("2026-q4", "2026-W40", "2026-W53"),
        ("2026", "2026-W01", "2026-W53"),
        ("2027", "2027-W01", "2027-W52"),
    ],
)
def test_a_period_is_the_weeks_whose_thursday_lies_in_it(text, first, last):
    period = CalendarPeriod.parse(text)
    assert (period.weeks[0].label, period.weeks[-1].label, period.label) == (first, last, text.upper())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": "2026-13"}, "not a month"),
        ({"period": "2026-Q5"}, "not a month"),
        ({"period": "0001"}, "outside the years"),
        ({"period": "2026", "week": "2026-W02"}, "not both"),
    ],
)
def test_a_bad_period_is_named(engine, options, cause):
    for service in (assess_points, survey_points, make_report):
        with pytest.raises(InputError, match=cause):
            service(engine, **options)


def test_a_month_is_summed_up_alike_by_assess_survey_and_report(engine, pqnet, tmp_path, monkeypatch):
    with engine.begin() as connection:
        add_weeks(connection, "good", FEBRUARY, [0.3, 0.4, 0.5, 0.6])
        add_weeks(connection, "holed", FEBRUARY, [0.3, None, 0.3, 0.3])
        add_weeks(connection, "bad", FEBRUARY, [1.2, 0.3, 1.5])
        starts = [week.span().start + timedelta(hours=1) for week in FEBRUARY.weeks]
        store_events(
            connection,
            "good",
            [Event(kind="dip", start=t, duration=0.1, extreme_voltage=140) for t in starts],
        )
    surveyed = survey_points(engine, period="2026-02").to_dict()
    assessed = pqnet.json("assess", "--period", "2026-02")

    monkeypatch.setattr(judging, "judge", None)  # From here on the stored weeks must do.
    report = make_report(engine, period="2026-02", output=tmp_path / "month.pdf")
    assert assess_points(engine, period="2026-02").to_dict() == assessed
    for answer in (assessed, surveyed, report.to_dict()):
        found = {p["point"]: (p["verdict"], p["weeks_passed_percent"]) for p in answer["points"]}
        assert found == {"good": ("pass", 100), "holed": ("insufficient_data", 75), "bad": ("fail", 25)}
    outcomes = {p["point"]: p["outcome"] for p in surveyed["points"]}
    assert outcomes == {"good": "within_limit", "holed": "undecided", "bad": "problem"}
    bad, good, holed = sorted(assessed["points"], key=lambda p: p["point"])
    assert [(w["week"], w["verdict"]) for w in bad["weeks"]] == [
        ("2026-W06", "fail"),
        ("2026-W07", "pass"),
        ("2026-W08", "fail"),
        ("2026-W09", "insufficient_data"),
    ]
    assert (bad["worst_week"], good["worst_week"]) == ("2026-W08", "2026-W09")
    assert good["margin_trend"] == pytest.approx(-10, abs=0.01)
    assert "No verdict: W07" in holed["reason"]
    table = good["events"]["dip_table"]
    assert table["counts"][table["rows"].index("40 to 70 %")][0] == good["events"]["dips"] == 4
    assert "Of 3 points: 1 pass, 1 fail, 1 without a verdict" in pdf_pages(report.files[0].read_bytes())[0]


def test_other_rules_can_be_tried_on_a_period(engine):
    with engine.begin() as connection:
        add_weeks(connection, "mill", FEBRUARY, [0.9])
    verdicts = [
        next(iter(assess_points(engine, period="2026-02", rules=r))).weeks[0].verdict
        for r in ("erec-p28", None)
    ]
    assert verdicts == ["fail", "pass"]


def frequency_week(beyond, **changes):
    values = np.full(60_480, 50.0) + np.arange(60_480) % 5 / 100
    values[:beyond] = 50.7
    return JudgedWeek.of(judged(frequency_10s=values.reshape(1008, 60)).model_copy(update=changes))


@pytest.mark.parametrize(
    ("period", "weeks", "beyond", "verdict"),
    [
        (YEAR, 52, 15_724, "pass"),  # 0.5 % of 52 x 60,480 values is 15,724.8
        (YEAR, 52, 15_725, "fail"),
        (YEAR, 30, 0, "insufficient_data"),
        (QUARTER, 13, 15_724, None),
        (QUARTER, 13, 15_725, "fail"),
    ],
)
def test_the_yearly_frequency_limit_counts_all_weeks_together(period, weeks, beyond, verdict):
    results = dict.fromkeys(period.weeks[:weeks], frequency_week(0)) | {
        period.weeks[0]: frequency_week(beyond)
    }
    frequency = sum_up(point_at(), period, results, LATER).frequency
    assert (frequency.verdict, frequency.beyond, frequency.used) == (verdict, beyond, weeks * 60_480)


def test_a_running_period_cannot_pass():
    results = dict.fromkeys(FEBRUARY.weeks[:2], frequency_week(0))
    result = sum_up(point_at(id=AWKWARD), FEBRUARY, results, FEBRUARY.weeks[2].span().start)
    assert (result.verdict, result.provisional, result.weeks_passed_percent) == (
        "insufficient_data",
        True,
        50,
    )
    page = to_html(period_document(FEBRUARY, [result], LATER, of_point=True))
    assert "Provisional: month not closed" in page and '<b>"x"' not in page


def test_a_week_s_doubts_reach_the_period_the_survey_and_their_reports(engine, tmp_path):
    with engine.begin() as connection:
        stored = week_of(FEBRUARY.weeks[1], 0.3)
        add_point(connection, stored=[r.model_copy(update={"u_unbalance": 28_804.0}) for r in stored])
    [weekly] = assess_points(engine, week=FEBRUARY.weeks[1])
    [result] = assess_points(engine, period=FEBRUARY)
    assert weekly.doubts and result.weeks[1].doubts == weekly.doubts
    assert "in doubt in W07" in result.reason
    files = [
        *make_report(engine, period=FEBRUARY, output=tmp_path / "network.html").files,
        *make_report(engine, point="mill", period=FEBRUARY, output=tmp_path / "point.html").files,
        *survey_points(engine, period=FEBRUARY, output=tmp_path / "survey.html").files,
        *survey_points(engine, output=tmp_path / "week.html").files,
    ]
    for path in files:
        assert weekly.doubts[0].text in html.unescape(path.read_text())


def test_a_week_that_passes_only_by_an_exclusion_is_named():
    results = dict.fromkeys(FEBRUARY.weeks, frequency_week(0))
    results[FEBRUARY.weeks[2]] = frequency_week(0, verdict_without_exclusions="fail")
    assert "With those times, W08 would fail" in sum_up(point_at(), FEBRUARY, results, LATER).reason


def test_a_worker_issues_a_quarter_once_and_marks_a_revision(
    tmp_path, engine, database_url, broker_url, monkeypatch
):
    jobs, first = ["assess", "quarter", "mail"], QUARTER.weeks[0]
    with engine.begin() as connection:
        add_point(connection, stored=[r for week in QUARTER.weeks for r in week_of(week, 0.3, 12)])
    with Mailbox() as mailbox:
        for name, value in (
            mailbox.environment | {"PQNET_MAIL_QUARTERS_TO": "regulator@example.org"}
        ).items():
            monkeypatch.setenv(name, value)
        with worker_process(database_url, broker_url):
            work_off(engine, broker_url, jobs, timeout=300)
            make_report(engine, period=QUARTER, output=tmp_path / "q.xlsx", mail=True)
            assert len(mailbox.messages) == 1
            with engine.begin() as connection:
                store_records(connection, "mill", week_of(first, 1.5, 200)[12:])
            work_off(engine, broker_url, jobs, timeout=300)
    assert [message["Subject"] for message in mailbox.messages] == [
        "Network, 2025-Q2: Of 1 point: 0 pass, 0 fail, 1 without a verdict",
        "[Revision 2] Network, 2025-Q2: Of 1 point: 0 pass, 1 fail",
    ]
    assert "network-2025-Q2-revision-2.pdf" in attachments(mailbox.messages[1])
    link = "download?period=2025-Q2&revision=2&format=pdf"
    assert html.escape(link) in fetched(engine, f"/reports?week={QUARTER.weeks[5].label}").text
    assert fetched(engine, f"/{link}").content.startswith(b"%PDF")
    assert "Of 1 point: 0 pass, 1 fail" in fetched(engine, "/download?period=2025&format=html").text
    with engine.connect() as connection:
        assert list_revisions(connection, first.first_day) == [], (
            "it does not pass for its first week's report"
        )
        assert Work(first.first_day, "mill") in due_point_reports(connection)
        assert JOBS["quarter"].due(connection, current_clock()) == []


def test_an_open_quarter_is_neither_due_nor_mailed(engine, tmp_path, monkeypatch):
    quarter = CalendarPeriod.quarter_of(Week.containing(datetime.now(UTC)))
    with engine.begin() as connection:
        add_point(connection, stored=[r for week in QUARTER.weeks[:12] for r in week_of(week, 0.3, 1)])
    assess_points(engine, period=QUARTER)
    with engine.connect() as connection:
        end = QUARTER.span().end
        due = [JOBS["quarter"].due(connection, Clock(now)) for now in (end, end + timedelta(days=1))]
    assert due == [[], [Work(QUARTER.weeks[0].first_day)]]
    with Mailbox() as mailbox, pytest.raises(InputError, match="only a closed period"):
        for name, value in (mailbox.environment | {"PQNET_MAIL_TO": "us@example.org"}).items():
            monkeypatch.setenv(name, value)
        make_report(engine, period=quarter, output=tmp_path / "q.xlsx", mail=True)
    assert mailbox.messages == []
