"""What raises an alert, and how it reaches real receivers on loopback."""

from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import text

from pqnet_central.analysis.location.results import Location, PointSeverity
from pqnet_central.jobs.alerting import alerting
from pqnet_central.services.alerts.raising import raise_alerts
from pqnet_central.services.alerts.sending import list_alerts, send_alerts
from pqnet_central.services.alerts.settings import alert_settings
from pqnet_central.services.assessment import update_assessment
from pqnet_central.services.point_ids import rename_point
from pqnet_central.store.events import store_events
from pqnet_central.store.fleet import store_heartbeat
from pqnet_central.store.locations import store_location
from pqnet_central.store.points import get_point, point_key
from pqnet_central.store.records import store_records
from pqnet_central.store.work import Clock
from pqnet_schema.errors import InputError
from pqnet_schema.events import Event
from pqnet_schema.periods import Week
from pqnet_schema.records import Record
from pqnet_schema.wire import Heartbeat
from tests.central.reports.samples import AWKWARD, WEEK, location
from tests.centre import add_points
from tests.receivers import Mailbox, SilentServer, Webhook
from tests.support import eventually

MINUTE = timedelta(minutes=1)
POINTS = "abcdef"


class Network:
    """Six points with agents, and a webhook."""

    def __init__(self, engine, hook):
        self.engine, self.hook, self.now = engine, hook, datetime.now(UTC).replace(microsecond=0)
        self.environment = hook.environment | {"PQNET_PUBLIC_URL": "https://pq.example.org/grid/"}
        add_points(engine, *POINTS)

    def event(self, point, ago=60, percent=50, kind="dip", seconds=0.2, **fields):
        start, volts = self.now - timedelta(seconds=ago), 230 * percent / 100
        event = Event(kind=kind, start=start, duration=seconds, extreme_voltage=volts, **fields)
        with self.engine.begin() as connection:
            store_events(connection, point, [event])

    def heard(self, point, ago=0, backlog=0):
        time = datetime.now(UTC) - timedelta(seconds=ago)
        beat = Heartbeat(sent_at=time, version="1", backlog=backlog)
        with self.engine.begin() as connection:
            store_heartbeat(connection, point_key(connection, point), beat, time)

    def sql(self, statement):
        with self.engine.begin() as connection:
            connection.execute(text(statement))

    def round(self, gather=False, period=MINUTE):
        """The documents that the webhook takes in it."""
        settings, known = alert_settings(self.environment), len(self.hook.documents)
        raise_alerts(self.engine, settings, period, gather=gather)
        for channel in ("mail", "webhook"):
            send_alerts(self.engine, settings, channel, period)
        return self.hook.documents[known:]

    def titles(self, **options):
        return [(each["kind"], each["title"]) for each in self.round(**options)]


@pytest.fixture
def network(engine):
    with Webhook() as hook:
        yield Network(engine, hook)


def test_a_deep_dip_is_told_once_and_links_to_its_page(network):
    network.now = datetime(2026, 1, 6, 10, 31, tzinfo=UTC)
    network.event("a", percent=85)
    network.event("b", ago=30, percent=86)
    network.event("c", ago=20, percent=120, kind="swell")
    (alert,) = network.round()
    assert (alert["kind"], alert["point"]) == ("dip", "a")
    assert alert["link"] == "https://pq.example.org/grid/event?id=a&kind=dip&start=2026-01-06T10%3A30%3A00Z"
    assert alert["text"].startswith("Dip to 85 % for 200 ms at a\nIt began at 2026-01-06 10:30:00 (UTC).")
    assert alert["text"].endswith(alert["link"])
    network.event("a", percent=85)
    assert network.round() == []


def test_a_depth_of_zero_leaves_only_interruptions(network):
    network.environment["PQNET_ALERT_DIP_RESIDUAL"] = "0"
    network.event("a", percent=20)
    network.event("b", ago=30, percent=2, kind="interruption", seconds=3, origin="simulation")
    assert network.titles() == [("interruption", "[Simulated data] Interruption for 3 s at b")]


def test_one_incident_is_one_alert_however_its_points_report(network):
    network.event("a", percent=70)
    assert network.round(gather=True) == [], "it waits for the other points"
    network.event("b", ago=59.5, percent=40)
    (alert,) = network.round()
    assert alert["points"] == ["b", "a"]
    assert alert["title"] == "Dip to 40 % for 200 ms at b, also seen at 1 other point"
    network.event("c", ago=60.3, percent=30)
    assert network.round() == []
    # An interruption is sent when it has ended, and is news even so.
    network.event("d", percent=0, seconds=40)
    network.event("d", ago=55, percent=0, kind="interruption", seconds=30)
    assert network.titles() == [("interruption", "Interruption for 30 s at d, also seen at 3 other points")]
    network.event("e", percent=0, kind="interruption", seconds=50)
    assert network.round() == []


def test_a_storm_is_one_digest_in_fifteen_rounds(network):
    for number in range(30):
        network.event(POINTS[number % 3], ago=600 - 10 * number, percent=80 - number)
    (digest,) = network.round()
    assert (digest["kind"], digest["point"], digest["title"]) == ("digest", "c", "30 dips at 3 points")
    assert "Dip to 51 % for 200 ms at c" in digest["text"].splitlines()[2]
    assert "And 10 more." in digest["text"]
    for ago in (40, 30):
        network.event("d", ago=ago)
        assert network.round() == []
    network.sql("UPDATE alert_event SET received = received - interval '15 minutes' WHERE told_at IS NULL")
    assert network.titles() == [("digest", "2 dips at d")]


def test_a_backlog_is_one_digest_and_delays_no_fresh_dip(network):
    network.heard("a", backlog=500)
    for day in (9, 8, 7):
        network.event("a", ago=day * 86_400)
        assert network.round() == []
    network.event("b")
    assert [each["point"] for each in network.round()] == ["b"]
    network.heard("a", backlog=0)
    assert network.titles() == [("digest", "3 dips at a, received late")]


def test_silence_and_recovery_are_told_once_each(network):
    network.heard("a", ago=14 * 60)
    assert network.round() == []
    network.heard("a", ago=16 * 60)
    assert network.titles() + network.titles() == [("silent", "The monitor at a is silent")]
    network.heard("a")
    assert network.titles() + network.titles() == [("recovered", "The monitor at a is heard again")]
    for point in POINTS:
        network.heard(point, ago=3600)
    assert network.titles() == [("digest", "6 monitors are silent")]
    network.sql("UPDATE token SET revoked = now()")
    assert network.round() == [], "a monitor that is taken out of service has not recovered"


def test_the_centre_s_own_outage_is_not_blamed_on_the_monitors(network):
    network.round()
    network.sql("UPDATE alert_watch SET last_round = now() - interval '2 hours'")
    network.heard("a", ago=7200)
    network.heard("b", ago=7200)
    assert network.round() + network.round() == []
    network.heard("a")
    network.sql("UPDATE alert_watch SET resumed = now() - interval '7 minutes'")
    assert network.titles() == [("silent", "The monitor at b is silent")]


def test_a_week_heading_for_failure_is_told_and_so_is_its_end(network):
    week = Week.containing(network.now).shifted(1)  # so that it runs, whatever today is
    start = week.span().start

    def judge(point, intervals, pst, days):
        with network.engine.begin() as connection:
            records = [Record(start=start + 10 * MINUTE * each, pst=[pst]) for each in intervals]
            store_records(connection, point, records)
            clock = Clock(start + timedelta(days=days))
            update_assessment(connection, get_point(connection, point), week, clock=clock)

    # Two bad values of Plt are 14 % of the first 14, and 2.4 % of the week's 84. EN 50160 allows 5 %.
    for point in "ab":
        judge(point, range(24), 2, 0.5)
        judge(point, range(24, 168), 0.3, 1.5)
    first, second = network.round()
    assert (first["kind"], second["point"]) == ("heading_for_failure", "b")
    assert "long-term flicker Plt" in first["text"]
    assert first["link"].endswith(f"/point?id=a&week={week.label}")
    assert network.round() == []
    judge("a", range(168, 800), 0.3, 6)
    judge("b", range(168, 1008), 2, 8)
    assert [(each["kind"], each["point"]) for each in network.round()] == [
        ("failed", "b"),
        ("recovered", "a"),
    ]


def test_a_source_is_new_once_and_gone_only_if_its_monitor_worked(network):
    def located(weeks, *sources, intervals=1008):
        week = WEEK.shifted(weeks)
        point = PointSeverity(
            point="a", bus=None, intervals=intervals, pst95=1, plt95=1, limit=1, background_share=0
        )
        found = [each.sources[0].model_copy(update={"number": n}) for n, each in enumerate(sources, 1)]
        times = {"start": week.span().start, "end": week.span().end}
        outcome = "sources_found" if found else "quiet"
        result = Location(**times, outcome=outcome, summary="", exponent=3, sources=found, points=[point])
        with network.engine.begin() as connection:
            store_location(connection, week.first_day, result, "1")
        return [(each["kind"], each["point"]) for each in network.round()]

    furnace, moved = location("north", ["a"]), location("mid", ["c"], candidates=["north"])
    assert located(0, furnace) == [("new_source", "a")]
    assert located(0, furnace) == []
    assert located(1, moved, location("south", ["b"])) == [("new_source", "b")]
    assert located(2, intervals=100) == []
    assert located(3) == [("recovered", "a")]


def test_a_source_is_not_gone_because_its_feeder_s_point_was_renamed(network):
    found = location("north", ["a"])
    found = found.model_copy(update={"sources": [found.sources[0].model_copy(update={"feeder_point": "b"})]})
    with network.engine.begin() as connection:
        store_location(connection, WEEK.first_day, found, "1")
    assert [each["kind"] for each in network.round()] == ["new_source"]
    rename_point(network.engine, "b", "furnace")
    assert network.round() == []


def test_a_dead_webhook_loses_nothing_and_keeps_the_order(network):
    network.hook.status = lambda document: 503
    for ago in (90, 60):
        network.event("a", ago=ago, percent=ago - 20)
        assert network.round() == []
    assert network.hook.tries == 2, "one try a round"
    waiting = list_alerts(network.engine, waiting=True).alerts
    assert "answered 503" in waiting[1]["deliveries"][0]["error"]
    assert "s3cret" not in str(waiting)
    network.hook.status = lambda document: 200
    taken = network.round()
    assert [each["title"][:11] for each in taken] == ["Dip to 70 %", "Dip to 40 %"]
    assert [each["Idempotency-Key"] for each in network.hook.headers] == [each["id"] for each in taken]
    assert list_alerts(network.engine, waiting=True).alerts == []


def test_an_alert_that_is_declined_holds_up_no_other(network):
    network.hook.status = lambda document: 400 if document["point"] == "a" else 200
    network.event("a", ago=90)
    network.event("b")
    assert [each["point"] for each in network.round(period=timedelta(0))] == ["b"]
    network.hook.status = lambda document: 200
    assert [each["point"] for each in network.round()] == ["a"]


def test_a_silent_mail_server_does_not_hold_up_the_webhook(network, monkeypatch):
    with SilentServer() as server:
        for name, value in (network.environment | server.environment).items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("PQNET_ALERT_TO", "duty@example.org")
        with alerting(network.engine, timedelta(seconds=0.1)):
            network.event("a", ago=90)
            eventually(server.has_caller)
            network.event("b")
            eventually(lambda: len(network.hook.documents) == 2)
            letters = [each["deliveries"][0] for each in list_alerts(network.engine).alerts]
            assert [(each["state"], each["attempts"]) for each in letters] == [("waiting", 0)] * 2
            server.__exit__()
    with Mailbox() as box:
        network.environment |= box.environment | {"PQNET_ALERT_TO": "duty@example.org"}
        network.round()
    assert [message["Subject"][-1] for message in box.messages] == ["a", "b"]


def test_a_name_stays_text_in_mail_and_webhook(network):
    add_points(network.engine, AWKWARD)
    network.event(AWKWARD)
    with Mailbox() as box:
        box.replies = {"gone@example.org": "550 5.1.1 No such user"}
        to = "duty@example.org, gone@example.org; DUTY@example.org"
        network.environment |= box.environment | {"PQNET_ALERT_TO": to}
        (alert,) = network.round()
    (message,) = box.messages
    assert alert["point"] == AWKWARD
    assert (
        message["Subject"].replace("\u200b", "") == alert["title"] == f"Dip to 50 % for 200 ms at {AWKWARD}"
    )
    assert message.get_content_type() == "text/plain"
    assert message.get_content().splitlines() == alert["text"].splitlines()
    assert not set(alert["link"]) & set(' <>"#')
    states = [each["state"] for each in list_alerts(network.engine).alerts[0]["deliveries"]]
    assert states == ["sent", "refused", "sent"]


def test_turning_alerts_on_sends_no_old_ones(network):
    network.event("a")
    assert raise_alerts(network.engine, alert_settings({}), MINUTE, gather=False) == 1
    assert network.round() == []


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("PQNET_ALERT_TO", "duty@example.org", "PQNET_SMTP_HOST must name"),
        ("PQNET_ALERT_TO", "duty", "'duty' is not a mail address"),
        ("PQNET_ALERT_WEBHOOK", "chat.example.org/hook", "must be one address"),
        ("PQNET_ALERT_WEBHOOK", "ftp://chat.example.org/hook", "must be one address"),
        ("PQNET_ALERT_DIP_RESIDUAL", "0.7", "in %, such as 70"),
        ("PQNET_ALERT_DIP_RESIDUAL", "nan", "in %, such as 70"),
        ("PQNET_PUBLIC_URL", "pq.example.org", "must look like"),
    ],
)
def test_a_bad_setting_is_named(name, value, message):
    with pytest.raises(InputError, match=message):
        alert_settings({name: value})
