"""From a real agent's dip to a real receiver, through a centre that is killed."""

from datetime import UTC, datetime, timedelta

import httpx

from tests.centre import add_points, listening_url
from tests.field_data import mains, write_wav
from tests.receivers import Mailbox, Webhook
from tests.support import eventually


def test_an_agent_s_dip_is_one_alert_although_the_centre_is_killed(pqnet, engine, tmp_path):
    token = add_points(engine, "mill")
    start = datetime.now(UTC) - timedelta(minutes=1)
    recording = write_wav(tmp_path / "site.wav", mains(20, dip_at=10), start)
    api = pqnet.start("api", "--port", 0)
    signal = ("--start", start.isoformat(), "--nominal-voltage", 230, "--scale", 1000)
    centre = ("--central", listening_url(api), "--point", "mill", "--spool", tmp_path / "spool")
    pqnet("agent", recording, *signal, *centre, env={"PQNET_TOKEN": token})
    api.kill()  # after the dip is stored, and before any round

    with Webhook() as hook, Mailbox() as box:
        settings = hook.environment | box.environment | {"PQNET_ALERT_TO": "duty@example.org"}
        hook.status = lambda document: 503
        scheduler = pqnet.start("scheduler", env=settings | {"PQNET_SCHEDULER_PERIOD": "0.2"})
        eventually(lambda: hook.tries and "alerts sent by mail" in scheduler.log.read_text())
        scheduler.kill()  # with the alert in the outbox
        scheduler.wait()
        hook.status = lambda document: 200
        url = listening_url(pqnet.start("api", "--port", 0))
        for _ in range(2):
            pqnet("scheduler", "--once", env=settings | {"PQNET_PUBLIC_URL": url})

    (alert,), (message,) = hook.documents, box.messages
    assert (alert["kind"], alert["point"]) == ("dip", "mill")
    assert message["Subject"] == alert["title"]
    assert alert["title"].startswith("Dip to 60 % for 2")
    assert "Dip at mill" in httpx.get(alert["link"], timeout=120, trust_env=False).text


def test_the_receivers_can_be_tried(pqnet_alone):
    with Webhook() as hook:
        assert "sent" in pqnet_alone("alerts", "test", env=hook.environment).stdout
        hook.status = lambda document: 404
        assert "answered 404" in pqnet_alone("alerts", "test", env=hook.environment, status=1).stdout
    assert [each["kind"] for each in hook.documents] == ["test"]
