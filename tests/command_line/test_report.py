from pathlib import Path

import pytest

from pqnet_central.services.options import default_week
from pqnet_central.store.points import get_point
from pqnet_central.store.work import current_clock
from tests.central.reports.samples import AWKWARD, add_point, pdf_pages, records
from tests.receivers import Mailbox


def test_by_default_the_latest_week_of_the_network_is_written_in_every_format(pqnet, engine, tmp_path):
    with engine.begin() as connection:
        add_point(connection)
    paths = [Path(line) for line in pqnet("report").stdout.splitlines()]
    assert [path.name for path in paths[:4]] == [
        f"network-2026-W02{end}" for end in (".html", ".pdf", ".xlsx", "-verdicts.csv")
    ]
    assert sorted(paths) == sorted((tmp_path / "reports").iterdir())
    assert "1 of 1 point passes" in pdf_pages(paths[1].read_bytes())[0]


def test_a_point_s_report_is_mailed_once_however_often_it_is_asked_for(pqnet, engine, tmp_path):
    with engine.begin() as connection:
        add_point(connection, AWKWARD, stored=records(range(12)), recipients=["owner@example.org"])
    with Mailbox() as mailbox:
        for _ in range(2):
            answer = pqnet.json(
                "report", "--point", AWKWARD, "--format", "html", "--mail", env=mailbox.environment
            )
    assert len(mailbox.messages) == 1
    assert [(each["recipient"], each["refusal"]) for each in answer["mail"]] == [("owner@example.org", None)]
    assert [Path(name).parent for name in answer["files"]] == [tmp_path / "reports"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--point", "mil"], "did you mean 'mill'"),
        ([], "no records to report on"),
        (["--mail"], "PQNET_SMTP_HOST"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(pqnet, engine, tmp_path, arguments, message):
    with engine.begin() as connection:
        add_point(connection, stored=[])
    assert message in pqnet("report", *arguments, status=2).stderr
    assert not (tmp_path / "reports").exists()


@pytest.mark.parametrize(
    ("intervals", "label"),
    [((0, 2015), "2026-W03"), ((0, 1100), "2026-W02"), ((500, 1700), "2026-01-09"), ((500, 600), "2026-W02")],
    ids=["two whole weeks", "a week and a day", "eight days from Thursday", "under a day"],
)
def test_a_point_s_default_week_is_a_whole_one_where_there_is_one(connection, intervals, label):
    add_point(connection, stored=records(intervals))
    assert default_week(connection, get_point(connection, "mill"), current_clock()).label == label
