"""Emptying the outbox of alerts, listing it, and trying the receivers."""

import logging
import uuid
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Engine

from pqnet_central.reports.alerts import TEST_ALERT, alert_document, alert_letter
from pqnet_central.reports.mail import MailRefusedError, MailServerError, send
from pqnet_central.reports.webhook import WebhookDownError
from pqnet_central.services.alerts.settings import AlertSettings, alert_settings
from pqnet_central.store import alerts as store
from pqnet_central.store.alerts import Channel, Delivery, RaisedAlert
from pqnet_central.store.database import try_lock
from pqnet_schema.addresses import centre_address
from pqnet_schema.errors import InputError, ServiceError

_LONGEST_PAUSE = timedelta(hours=1)
_log = logging.getLogger(__name__)


def _document(raised: RaisedAlert, centre: str) -> dict[str, Any]:
    return alert_document(raised.alert, raised.id, raised.raised_at, centre)


def _try(raised: RaisedAlert, delivery: Delivery, settings: AlertSettings, period: timedelta) -> Delivery:
    """The delivery after one more try. It waits without `retry_at` if the receiver as a whole is down."""
    document = _document(raised, settings.centre)
    tried = replace(delivery, attempts=delivery.attempts + 1, retry_at=None)
    try:
        if delivery.channel == "webhook":
            assert settings.webhook
            settings.webhook.post(document, raised.id)
        else:
            assert settings.mail
            send(alert_letter(document, delivery.recipient), settings.mail)
    except MailRefusedError as error:
        return replace(tried, state="refused", error=str(error))
    except (MailServerError, WebhookDownError) as error:
        return replace(tried, error=str(error))
    except ServiceError as error:
        pause = min(period / 2 * (1 << min(delivery.attempts, 16)), _LONGEST_PAUSE)
        return replace(tried, error=str(error), retry_at=datetime.now(UTC) + pause)
    return replace(tried, state="sent", error=None)


def send_alerts(engine: Engine, settings: AlertSettings, channel: Channel, period: timedelta) -> int:
    """Send what waits on one channel, the oldest first, and return how many were taken.

    A receiver that is down ends the round, which keeps the order. An alert or a recipient that is declined
    is put off, for longer each time, and holds up no other.
    """
    sent, began = 0, datetime.now(UTC)
    while settings.webhook if channel == "webhook" else settings.mail:
        with engine.begin() as connection:
            is_ours = try_lock(connection, f"alerts {channel}")
            if not (is_ours and (due := store.next_delivery(connection, channel, began))):
                break
            delivery = _try(*due, settings, period)
            store.update_delivery(connection, due[0], delivery)
        if delivery.state == "sent":
            sent += 1
            continue
        _log.warning("an alert is %s: %s", delivery.state, delivery.error, extra={"alert": due[0].id})
        if delivery.state == "waiting" and delivery.retry_at is None:
            break
    return sent


@dataclass(frozen=True)
class AlertList:
    """Each alert as a webhook gets it, with its `deliveries`."""

    alerts: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        return {"alerts": self.alerts}


def _listed(raised: RaisedAlert, deliveries: list[Delivery], centre: str) -> dict[str, Any]:
    ways = [
        {name: value for name, value in asdict(each).items() if name != "retry_at"} for each in deliveries
    ]
    return _document(raised, centre) | {"deliveries": ways}


def list_alerts(engine: Engine, *, limit: int = 50, waiting: bool = False) -> AlertList:
    """The latest alerts, and what became of them.

    Parameters
    ----------
    engine : Engine
        Of the store.
    limit : int
        The most alerts to list.
    waiting : bool
        Only those that some receiver has not taken yet.
    """
    if not 0 < limit <= 10_000:
        raise InputError(f"the limit must be from 1 to 10,000, not {limit}")
    with engine.connect() as connection:
        latest = store.latest_alerts(connection, limit, waiting=waiting)
        deliveries = store.load_deliveries(connection, [each.key for each in latest])
    return AlertList([_listed(each, deliveries[each.key], centre_address()) for each in latest])


def send_test_alert() -> AlertList:
    """Try each receiver once, now. Nothing is stored."""
    settings = alert_settings()
    if not settings.deliveries:
        raise InputError("nobody gets alerts; set PQNET_ALERT_TO or PQNET_ALERT_WEBHOOK")
    raised = RaisedAlert(0, uuid.uuid4().hex, datetime.now(UTC), TEST_ALERT)
    tried = [_try(raised, each, settings, timedelta(0)) for each in settings.deliveries]
    return AlertList([_listed(raised, tried, settings.centre)])
