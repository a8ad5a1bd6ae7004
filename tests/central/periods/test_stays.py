"""A mobile monitor's stay: `--from` with a time, and the days that commands take by default."""

import gzip
import html
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from pqnet_central.analysis.stays import weeks_to_judge
from pqnet_central.services.assessment import assess_points
from pqnet_central.services.importing import import_files
from pqnet_central.services.location import locate_sources
from pqnet_central.services.reporting import make_report
from pqnet_central.services.survey import survey_points
from pqnet_central.store.assessments import list_summaries
from pqnet_central.store.locations import load_location
from pqnet_central.store.records import store_records
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Span, Week
from pqnet_schema.records import Record
from tests.central.pages.client import fetched
from tests.central.reports.samples import WEEK, add_point, at, pdf_pages, records

WARSAW = "Europe/Warsaw"


def case(tmp_path, name, rows=slice(None), suffix=""):
    heading, *lines = gzip.decompress(
        (Path(__file__).parent / "cases" / f"{name}.csv.gz").read_bytes()
    ).splitlines()
    path = tmp_path / f"{name}{suffix}.csv"
    path.write_bytes(b"\n".join([heading, *lines[rows]]))
    return path


def imported(engine, path, **options):
    [week] = import_files(engine, path, "a", nominal_voltage=230, timezone=WARSAW, **options).weeks
    return week


def answers(engine, tmp_path):
    """The start and the verdict that every command and the page give with no days named."""
    [judged], [surveyed] = assess_points(engine), survey_points(engine).survey.points
    reports = [make_report(engine, point=p, output=tmp_path, formats="xlsx") for p in ("a", None)]
    assert {judged.start, surveyed.start, *(each.week.span(WARSAW).start for each in reports)} == {
        judged.start
    }
    assert locate_sources(engine).week.span(WARSAW).start == judged.start
    page = fetched(engine, "/point?id=a").text
    assert f"{judged.start.astimezone(ZoneInfo(WARSAW)):%Y-%m-%d %H:%M}" in page
    assert html.escape(judged.reason.partition(":")[0]) in page
    return judged.start, judged.verdict, surveyed.outcome


def test_a_stay_is_judged_from_the_minute_that_it_began(engine, tmp_path):
    week = imported(engine, case(tmp_path, "mobile-stay"))
    assert (week.week.label, week.assessment.verdict, week.assessment.coverage) == (
        "2026-01-06T10:30",
        "pass",
        1,
    )
    assert answers(engine, tmp_path) == (datetime(2026, 1, 6, 9, 30, tzinfo=UTC), "pass", "within_limit")
    [path] = make_report(engine, point="a", output=tmp_path, formats="html").files
    assert path.name == "point-a-2026-01-06T1030.html"
    assert "100.0 % of intervals" in path.read_text() and "Tuesday 6 January 2026, 10:30" in path.read_text()


def test_a_bad_last_morning_fails_everywhere(engine, tmp_path):
    """Five Plt values of 84 are bad, and the first 7 x 24 hours hold only four of them."""
    assert imported(engine, case(tmp_path, "mobile-stay-last-morning")).assessment.verdict == "fail"
    assert answers(engine, tmp_path) == (datetime(2026, 1, 6, 10, tzinfo=UTC), "fail", "problem")
    assert [each.verdict for each in assess_points(engine, start="2026-01-06T10:30")] == ["pass"]


def test_a_recording_fails_in_its_second_week(engine, tmp_path):
    week = imported(engine, case(tmp_path, "two-weeks-second-fails"), report=tmp_path / "a.pdf")
    assert (week.week.label, week.assessment.verdict) == ("2026-W03", "fail")
    page = " ".join(pdf_pages((tmp_path / "a.pdf").read_bytes())[0].split())
    assert "fail from 2026-01-12; pass from 2026-01-05" in page
    assert answers(engine, tmp_path)[1:] == ("fail", "problem")


def test_a_recording_in_daily_files_is_one_recording(engine, tmp_path):
    for first in range(0, 1011, 150):
        week = imported(engine, case(tmp_path, "mobile-stay", slice(first, first + 150), first))
    assert (week.week.label, week.assessment.verdict) == ("2026-01-06T10:30", "pass")


def test_a_week_imported_by_itself_is_a_recording_of_its_own(engine, tmp_path):
    for number, pst in enumerate(("1,80", "0,30")):
        path = case(tmp_path, "two-weeks-second-fails", slice(1008 * number, 1008 * (number + 1)), number)
        heading, *lines = path.read_text().splitlines()
        path.write_text(
            "\n".join([heading, *(line[:-4] + pst[:3] + str(n % 7) for n, line in enumerate(lines))])
        )
        week = imported(engine, path)
    assert (week.week.label, week.assessment.verdict) == ("2026-W03", "pass")
    assert answers(engine, tmp_path)[:2] == (week.assessment.start, "pass")


def flickering(intervals, bad=()):
    return [Record(start=at(n), pst=[(1.8 if n in bad else 0.3) + n % 7 / 100]) for n in intervals]


@pytest.mark.parametrize(
    ("intervals", "bad", "label", "verdict"),
    [
        (range(2016), range(100, 200), "2026-W02", "fail"),
        (range(-72, 1008), range(-72, 0), "2026-01-04T12:00", "fail"),
        ([*range(1008), *range(1200, 1210)], (), "2026-W02", "pass"),
        ([*range(300), *range(500, 2016)], (), "2026-W02", "insufficient_data"),
        ([*range(1008), 5000], (), "2026-W02", "pass"),
    ],
    ids=["first week", "first hours", "a few records more", "a week with a hole", "a stray record"],
)
def test_the_deciding_week(engine, intervals, bad, label, verdict):
    with engine.begin() as connection:
        add_point(connection, stored=flickering(intervals, bad))
    judged = assess_points(engine)
    assert (judged.week.label, [each.verdict for each in judged]) == (label, [verdict])


def test_a_running_monitor_keeps_the_latest_finished_week(engine):
    now = datetime.now(UTC)
    end = int((now - at(0)).total_seconds() // 600)
    with engine.begin() as connection:
        add_point(connection, stored=flickering(range(end - 3100, end), range(end - 3100, end - 2800)))
    judged = assess_points(engine)
    assert (judged.week, [each.verdict for each in judged]) == (Week.containing(now).shifted(-1), ["pass"])


def test_each_point_of_a_survey_keeps_its_own_stay(engine, tmp_path):
    with engine.begin() as connection:
        add_point(connection, "a", flickering(range(60, 1068)))
        add_point(connection, "b", flickering(range(1200, 2208), range(1200, 1300)))
    assert [(each.start, each.verdict) for each in assess_points(engine)] == [
        (at(60), "pass"),
        (at(1200), "fail"),
    ]
    [path] = make_report(engine, output=tmp_path, formats="html").files
    assert "Other days decide the recordings of a (from 2026-01-05T10:00)" in path.read_text()


def test_hours_from_a_monday_morning_are_not_that_iso_week(engine):
    with engine.begin() as connection:
        add_point(connection, stored=flickering(range(1068), range(60)))
    assert [each.verdict for each in assess_points(engine, week=WEEK)] == ["fail"]
    [later] = assess_points(engine, start="2026-01-05T10:00")
    assert (later.verdict, later.start, later.revision) == ("pass", at(60), None)
    locate_sources(engine, start="2026-01-05T10:00")
    with engine.connect() as connection:
        assert [each.verdict for each in list_summaries(connection)] == ["fail"]
        assert load_location(connection, WEEK.first_day) is None


def test_export_takes_a_local_time(pqnet, engine):
    with engine.begin() as connection:
        add_point(connection, timezone=WARSAW, stored=[])
        store_records(connection, "mill", records(range(1100)))
    lines = pqnet(
        "export", "--point", "mill", "--from", "2026-01-05 10:30", "--columns", "pst"
    ).stdout.splitlines()
    assert len(lines) == 1009 and "2026-01-05T09:30:00" in lines[1]


def test_seven_times_24_hours_whatever_the_clocks_do():
    assert Week.parse("2026-03-24").span(WARSAW).intervals == 1002
    assert Week.parse("2026-03-24T00:00").span(WARSAW).intervals == 1008
    second_pass = datetime(2026, 10, 25, 1, 30, tzinfo=UTC)
    assert Week.parse(Week.starting(second_pass, WARSAW).label).span(WARSAW).start == second_pass
    with pytest.raises(InputError, match="the clocks skip"):
        Week.parse("2026-03-29T02:30").span(WARSAW)
    with pytest.raises(InputError, match="nor a local time"):
        Week.parse("2026-01-06T25:00")


def test_no_interval_of_any_recording_is_left_out():
    draw, step = random.Random(15), timedelta(minutes=10)
    for _ in range(500):
        zone = draw.choice([WARSAW, "UTC", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kathmandu"])
        start = at(draw.randrange(52_000))
        recording = Span(
            start, start + step * draw.choice([draw.randrange(1, 5000), draw.randrange(1000, 1020)])
        )
        reached = recording.start
        for span in sorted(
            (week.span(zone) for week in weeks_to_judge(recording, zone)), key=lambda s: s.start
        ):
            assert span.start <= reached
            reached = max(reached, span.end)
        assert reached >= recording.end
