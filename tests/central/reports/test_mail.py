"""Issuing and mailing, against a real SMTP server on loopback."""

import ssl

import pytest
from aiosmtpd.smtp import AuthResult
from sqlalchemy import text

from pqnet.processes import worker_process
from pqnet_central.jobs.registry import JOBS, REPORTING_JOBS
from pqnet_central.jobs.scheduler import queue_due, work_off
from pqnet_central.reports.mail import Letter, MailRefusedError, mail_settings, send
from pqnet_central.services.report_revisions import issue_report, mail_report
from pqnet_central.store import reports as store
from pqnet_central.store.job_runs import load_failures
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Clock, Work, current_clock
from pqnet_schema.errors import InputError, ServiceError
from tests.central.reports.samples import AWKWARD, WEEK, add_point, at, pdf_pages, records
from tests.receivers import Mailbox, SilentServer
from tests.support import certificate, eventually

MILL = Work(WEEK.first_day, "mill")
LETTER = Letter("a@example.org", "Subject", "Body", {}, "id")


@pytest.fixture
def mailbox():
    with Mailbox() as box:
        yield box


def attachments(message):
    return {part.get_filename(): part.get_payload(decode=True) for part in message.iter_attachments()}


def test_a_worker_mails_each_report_once_and_marks_a_revision(
    engine, database_url, broker_url, mailbox, monkeypatch
):
    for name, value in (mailbox.environment | {"PQNET_MAIL_TO": "regulator@example.org"}).items():
        monkeypatch.setenv(name, value)
    with engine.begin() as connection:
        add_point(
            connection, stored=records(range(500)), recipients=["owner@example.org", "OWNER@example.org"]
        )

    with worker_process(database_url, broker_url):
        work_off(engine, broker_url, timeout=300)
        assert mailbox.headers() == [
            ("owner@example.org", "mill, 2026-W02: No verdict: too little data"),
            ("regulator@example.org", "Network, 2026-W02: No point could be judged"),
        ]
        mailbox.messages.clear()

        with engine.begin() as connection:  # Everything is worked out again, with the same findings.
            connection.execute(text("UPDATE point_week SET revision = revision + 1"))
        work_off(engine, broker_url, timeout=300)
        mail_report(engine, MILL, mail_settings())
        assert mailbox.messages == []

        with engine.begin() as connection:
            store_records(connection, "mill", records(range(500, 1008), pst=[1.5] * 3))
        work_off(engine, broker_url, timeout=300)

    assert mailbox.headers() == [
        ("owner@example.org", "[Revision 2] mill, 2026-W02: Fail"),
        ("regulator@example.org", "[Revision 2] Network, 2026-W02: 1 of 1 point fails"),
    ]
    (files,) = (attachments(message) for message in mailbox.messages if message["To"] == "owner@example.org")
    assert list(files) == [f"point-mill-2026-W02-revision-2.{kind}" for kind in ("pdf", "html", "xlsx")]
    pages = pdf_pages(files["point-mill-2026-W02-revision-2.pdf"])
    assert all("Revision 2" in page for page in pages)
    assert "The earlier result was “too little data”" in pages[0]
    with engine.connect() as connection:
        assert b"No verdict" in store.load_file(connection, MILL, 1, "html"), "the first issue is kept"


def test_nothing_is_issued_before_the_week_closes(engine):
    with engine.begin() as connection:
        add_point(connection)
    just_ended = Clock(now=at(1008 + 5))
    issue_report(engine, MILL, just_ended, None)
    with engine.connect() as connection:
        assert store.latest_revision(connection, MILL) is None
        assert [job.due(connection, just_ended) for job in REPORTING_JOBS] == [[], []]


def test_a_busy_mailbox_is_tried_again_and_an_unknown_one_is_not(engine, mailbox):
    addresses = ["busy@example.org", "gone@example.org", "here@example.org"]
    with engine.begin() as connection:
        add_point(connection, recipients=addresses, stored=records(range(12), origin="simulation"))
    settings = mail_settings(mailbox.environment)
    issue_report(engine, MILL, current_clock(), settings)
    mailbox.replies = {addresses[0]: "451 4.3.0 Try later", addresses[1]: "550 5.1.1 No such user"}

    with pytest.raises(ServiceError, match=r"cannot mail busy@example.org .* 451 4.3.0 Try later"):
        mail_report(engine, MILL, settings)
    with engine.connect() as connection:
        assert store.due_mailings(connection) == [MILL]
    mailbox.replies = {}
    mail_report(engine, MILL, settings)

    assert [message["To"] for message in mailbox.messages] == ["here@example.org", "busy@example.org"]
    assert mailbox.messages[0]["Subject"].startswith("[Simulated data]")
    with engine.connect() as connection:
        assert store.due_mailings(connection) == []
        outcomes = [
            each.outcome for each in store.load_mailings(connection, store.latest_revision(connection, MILL))
        ]
    assert outcomes[1] == "refused: 550 5.1.1 No such user"


@pytest.mark.parametrize(
    ("step", "reply", "final"),
    [
        ("RCPT", "550 5.1.1 <a@example.org>: Recipient address rejected: User unknown", True),
        ("RCPT", "450 4.2.0 <a@example.org>: Recipient address rejected: Greylisted", False),
        ("RCPT", "554 5.7.1 <a@example.org>: Relay access denied", False),
        ("RCPT", "550 5.1.0 <pq@example.org>: Sender address rejected: User unknown in virtual table", False),
        ("RCPT", "550 5.1.8 <pq@example.org>: Sender address rejected: Domain not found", False),
        ("RCPT", "550 Sender verify failed", False),
        ("RCPT", "550 5.1.1 <a@example.org>: User unknown in relay recipient table", True),
        ("RCPT", "550 5.1.1 <sender@port-authority.example>: Recipient address rejected: User unknown", True),
        ("RCPT", "550 Requested action not taken: mailbox unavailable", True),
        ("RCPT", "550 Unrouteable address", True),
        ("RCPT", "550 relay not permitted", False),
        ("RCPT", "550 Your host is listed in a block list", False),
        ("RCPT", "552 5.2.2 Mailbox size limit exceeded: over quota", False),
        ("DATA", "552 5.3.4 Error: message file too big", True),
        ("DATA", "554 5.7.1 Rejected by policy", False),
        ("DATA", "451 4.3.0 Error: queue file write error", False),
    ],
)
def test_only_a_reply_that_blames_the_recipient_or_the_message_is_final(mailbox, step, reply, final):
    mailbox.replies = {LETTER.recipient if step == "RCPT" else step: reply}
    with pytest.raises(MailRefusedError if final else ServiceError, match=reply):
        send(LETTER, mail_settings(mailbox.environment))


def test_a_message_over_the_announced_size_is_not_tried_again():
    with Mailbox(data_size_limit=100) as box, pytest.raises(MailRefusedError, match="552"):
        send(LETTER, mail_settings(box.environment))


@pytest.mark.long
def test_a_mail_server_that_says_nothing_holds_up_no_verdict_or_report(
    engine, database_url, broker_url, monkeypatch
):
    with engine.begin() as connection:
        add_point(connection, stored=records(range(12)), recipients=["a@example.org", "b@example.org"])
    with SilentServer() as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        with worker_process(database_url, broker_url, concurrency=1):
            issue_report(engine, MILL, current_clock(), mail_settings())
            queue_due(engine, broker_url, ["mail"])
            eventually(server.has_caller)
            with engine.begin() as connection:
                store_records(connection, "mill", records(range(12, 24)))
            work_off(engine, broker_url, ["assess"], timeout=300)
            issue_report(engine, MILL, current_clock(), mail_settings())
            with engine.connect() as connection:
                assert store.latest_revision(connection, MILL).revision == 2
                assert load_failures(connection, JOBS["mail"])[MILL].unfinished, "the first try still waits"


def test_a_name_stays_text_in_the_headers(engine, mailbox):
    with engine.begin() as connection:
        add_point(connection, AWKWARD, stored=records(range(12)), recipients=["owner@example.org"])
    work, settings = Work(WEEK.first_day, AWKWARD), mail_settings(mailbox.environment)
    issue_report(engine, work, current_clock(), settings)
    mail_report(engine, work, settings)
    (message,) = mailbox.messages
    assert message["Subject"].replace("\u200b", "").startswith(f"{AWKWARD}, 2026-W02")
    assert AWKWARD in message.get_body(["plain"]).get_content()
    assert all("Şişli" in name and "/" not in name for name in attachments(message))


def test_a_line_break_cannot_add_a_header(mailbox):
    send(Letter("a@example.org", "x\r\nBcc: b@example.org", "", {}, "id"), mail_settings(mailbox.environment))
    assert (mailbox.messages[0]["Subject"], mailbox.messages[0]["Bcc"]) == ("x Bcc: b@example.org", None)


@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_the_password_is_used_and_never_shown():
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=login.password == b"right", handled=False)

    with Mailbox(authenticator=check, auth_require_tls=False) as box:
        login = box.environment | {"PQNET_SMTP_USER": "pq"}
        send(LETTER, mail_settings(login | {"PQNET_SMTP_PASSWORD": "right"}))
        wrong = mail_settings(login | {"PQNET_SMTP_PASSWORD": "hunter2"})
        with pytest.raises(ServiceError, match="535") as raised:
            send(LETTER, wrong)
    assert len(box.messages) == 1
    assert "hunter2" not in f"{raised.value} {wrong}"


def test_mail_is_not_sent_in_the_clear_when_encryption_was_asked_for(mailbox):
    with pytest.raises(ServiceError, match="STARTTLS"):
        send(LETTER, mail_settings(mailbox.environment | {"PQNET_SMTP_SECURITY": "starttls"}))
    assert mailbox.messages == []


@pytest.mark.parametrize(("security", "option"), [("starttls", "tls_context"), ("tls", "ssl_context")])
def test_the_server_s_certificate_is_verified(tmp_path, monkeypatch, security, option):
    cert, key = certificate(tmp_path, "127.0.0.1")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(cert, key)
    with Mailbox(**{option: context}) as box:
        settings = mail_settings(box.environment | {"PQNET_SMTP_SECURITY": security})
        with pytest.raises(ServiceError, match="certificate verify failed"):
            send(LETTER, settings)
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        send(LETTER, settings)
    assert len(box.messages) == 1


def test_a_server_that_is_down_is_named():
    stopped = Mailbox()
    with pytest.raises(ServiceError, match=r"through 127.0.0.1:\d+: Connection refused"):
        send(LETTER, mail_settings(stopped.environment))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"PQNET_SMTP_PORT": "smtp"}, "PQNET_SMTP_PORT is 'smtp'"),
        ({"PQNET_SMTP_HOST": "mail.example.org:25"}, "the port goes in PQNET_SMTP_PORT"),
        ({"PQNET_SMTP_SECURITY": "ssl3"}, "choose from starttls, tls, none"),
        ({"PQNET_MAIL_FROM": ""}, "PQNET_MAIL_FROM must give"),
        ({"PQNET_MAIL_TO": "a@example.org, nobody"}, "PQNET_MAIL_TO: 'nobody' is not a mail address"),
        ({"PQNET_SMTP_SECURITY": "none", "PQNET_SMTP_USER": "pq"}, "unencrypted"),
    ],
)
def test_a_bad_setting_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        mail_settings({"PQNET_SMTP_HOST": "mail.example.org", "PQNET_MAIL_FROM": "pq@example.org"} | changes)
