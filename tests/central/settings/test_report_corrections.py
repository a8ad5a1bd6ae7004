"""Corrections of issued reports, and mail that waits for a person, against a real SMTP server."""

import pytest
from sqlalchemy import insert, text

from pqnet_central.reports.mail import mail_settings
from pqnet_central.services.point_ids import rename_point
from pqnet_central.services.point_settings import set_point
from pqnet_central.services.report_release import list_reports, release_reports
from pqnet_central.services.report_revisions import issue_report, mail_now, mail_report
from pqnet_central.store import reports as store
from pqnet_central.store.audit import load_audit
from pqnet_central.store.points import point_key
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.db.provenance import doubt
from pqnet_schema.errors import InputError
from tests.central.reports.samples import WEEK, add_point, at, pdf_pages, records
from tests.receivers import Mailbox

MILL, NETWORK = Work(WEEK.first_day, "mill"), Work(WEEK.first_day)
OWNER, STAFF = "owner@example.org", "staff@example.org"


@pytest.fixture
def mailbox(engine, monkeypatch):
    """The mill emits a Pst of 0.4, against a limit of 0.5."""
    with engine.begin() as connection:
        stored = records(pst_emission=[0.4] * 3)
        add_point(connection, stored=stored, rules="iec61000-3-7", pst_emission_limit=0.5, recipients=[OWNER])
    with Mailbox() as box:
        for name, value in (
            box.environment | {"PQNET_MAIL_POINTS_TO": STAFF, "PQNET_MAIL_TO": STAFF}
        ).items():
            monkeypatch.setenv(name, value)
        yield box


def mailed(engine, mailbox, *works):
    """The bodies of the letters that the workers would send now, by recipient."""
    mailbox.messages.clear()
    for work in works or [MILL]:
        issue_report(engine, work, current_clock(), mail_settings())
        mail_report(engine, work, mail_settings())
    return {message["To"]: message.get_body(["plain"]).get_content() for message in mailbox.messages}


def files(engine, revision):
    with engine.connect() as connection:
        return {kind: store.load_file(connection, MILL, revision, kind) for kind in store.KEPT_FORMATS}


def test_a_correction_says_what_changed_and_the_first_report_stays(engine, mailbox):
    assert "Correction" not in mailed(engine, mailbox)[OWNER]
    first = files(engine, 1)
    with engine.begin() as connection:  # as version 0.1 left it
        connection.execute(text("UPDATE report SET findings = NULL"))
    set_point(engine, "mill", {"pst_emission_limit": 0.3, "recipients": [OWNER, "new@example.org"]})

    letters = mailed(engine, mailbox)
    assert "Correction: this report replaces revision 1, which was mailed to you on" in letters[OWNER]
    assert "No earlier revision of this report was mailed to you." in letters["new@example.org"]
    page = " ".join(pdf_pages(files(engine, 2)["pdf"])[0].split())
    assert "Correction: what changed since revision 1" in page
    for change in (
        "Verdict: was pass; is now fail.",
        "Setting pst_emission_limit: was 0.5; is now 0.3.",
        "was pass (0.400, limit 0.500); is now fail (0.400, limit 0.300).",
    ):
        assert change in letters[OWNER]
        assert change in page
    assert "Coverage: was" not in letters[OWNER]
    assert files(engine, 1) == first


def test_a_held_failure_never_reaches_the_customer_unless_it_is_released(pqnet, engine, mailbox, monkeypatch):
    monkeypatch.setenv("PQNET_HOLD_REPORTS", "Failures")
    assert set(mailed(engine, mailbox)) == {OWNER, STAFF}
    set_point(engine, "mill", {"pst_emission_limit": 0.03})
    assert set(mailed(engine, mailbox)) == {STAFF}
    assert mail_now(engine, MILL, current_clock(), mail_settings())[0].held == "PQNET_HOLD_REPORTS=failures"
    with engine.connect() as connection:
        assert store.due_mailings(connection) == []

    set_point(engine, "mill", {"pst_emission_limit": 0.3})
    with pytest.raises(InputError, match="stays held: its data or settings have changed"):
        release_reports(engine, everything=True)
    assert "was 0.03; is now 0.3" in mailed(engine, mailbox)[STAFF]
    assert [each["revision"] for each in list_reports(engine, held=True).to_dict()["reports"]] == [3]
    with pytest.raises(InputError, match="is at revision 3"):
        release_reports(engine, point="mill", revision=2)
    with pytest.raises(InputError, match="say which"):
        release_reports(engine)
    pqnet("reports", "release", "--point", "mill", "--week", WEEK.label, env=mailbox.environment)
    body = mailbox.messages[-1].get_body(["plain"]).get_content()
    assert [message["To"] for message in mailbox.messages] == [STAFF, OWNER]
    assert "replaces revision 1," in body
    assert "was 0.5; is now 0.3" in body, "against the revision that the owner has"
    with engine.connect() as connection:
        assert load_audit(connection)[0].action == "reports release"


def test_a_suspected_slip_holds_all_mail_that_rests_on_it(engine, mailbox):
    with engine.begin() as connection:
        row = {
            "layout": "",
            "kind": "wrong_point",
            "text": "It may be b's.",
            "quantities": [],
            "blocks_pass": False,
        }
        connection.execute(
            insert(doubt).values(point_key=point_key(connection, "mill"), starts=at(0), ends=at(9), **row)
        )
    assert mailed(engine, mailbox, MILL, NETWORK) == {}
    assert "records of mill may be another point's" in list_reports(engine, network=True).lines[1]
    release_reports(engine, network=True)
    assert [message["To"] for message in mailbox.messages] == [STAFF]

    with engine.begin() as connection:
        connection.execute(doubt.delete())
    set_point(engine, "mill", {"pst_emission_limit": 0.3})
    assert set(mailed(engine, mailbox)) == {OWNER, STAFF}
    rename_point(engine, "mill", "works")
    assert (
        "changed:\r\n- Point works: was pass; is now fail.\r\n\r\n" in mailed(engine, mailbox, NETWORK)[STAFF]
    )
    assert list_reports(engine, held=True).reports == []


def test_a_new_customer_gets_no_report_of_earlier_weeks(engine, mailbox):
    set_point(engine, "mill", {"recipients": "new@example.org"}, start=WEEK.shifted(1).first_day)
    assert set(mailed(engine, mailbox)) == {OWNER, STAFF}


def test_a_misspelt_choice_is_an_error_and_not_a_release():
    given = {"PQNET_SMTP_HOST": "localhost", "PQNET_MAIL_FROM": STAFF, "PQNET_HOLD_REPORTS": "al"}
    with pytest.raises(InputError, match="choose from none, all, failures, corrections"):
        mail_settings(given)
