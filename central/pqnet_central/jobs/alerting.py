"""The scheduler's rounds of alerts. They need no broker and no worker, so no long job delays them."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import get_args

from sqlalchemy import Engine

from pqnet_central.services.alerts.raising import raise_alerts
from pqnet_central.services.alerts.sending import send_alerts
from pqnet_central.services.alerts.settings import AlertSettings, alert_settings
from pqnet_central.store.alerts import Channel
from pqnet_central.store.database import DATABASE_DOWN

_FINISH_SECONDS = 3
_log = logging.getLogger(__name__)


def alert_once(engine: Engine, period: timedelta) -> int:
    """One round, to its end. Returns the number of new alerts."""
    settings = alert_settings()
    raised = raise_alerts(engine, settings, period, gather=False)
    for channel in get_args(Channel):
        send_alerts(engine, settings, channel, period)
    return raised


@contextmanager
def alerting(engine: Engine, period: timedelta) -> Iterator[None]:
    """Raise and send alerts until the block ends. Each channel has a thread, so a dead one stops no other."""
    rounds = _Rounds(engine, alert_settings(), period)
    try:
        yield
    finally:
        rounds.end()


class _Rounds:
    def __init__(self, engine: Engine, settings: AlertSettings, period: timedelta) -> None:
        self._engine, self._settings, self._period = engine, settings, period
        self._stop = threading.Event()
        self._turns = {channel: threading.Event() for channel in get_args(Channel)}
        steps: list[Callable[[], None]] = [
            self._raise,
            *(partial(self._send, channel) for channel in self._turns),
        ]
        self._threads = [threading.Thread(target=step, daemon=True) for step in steps]
        for thread in self._threads:
            thread.start()

    def end(self) -> None:
        self._stop.set()
        self._wake_senders()
        for thread in self._threads:
            thread.join(_FINISH_SECONDS)

    def _wake_senders(self) -> None:
        for turn in self._turns.values():
            turn.set()

    def _raise(self) -> None:
        while not self._stop.is_set():
            _logged("alerts raised", partial(raise_alerts, self._engine, self._settings, self._period))
            self._wake_senders()
            self._stop.wait(self._period.total_seconds())

    def _send(self, channel: Channel) -> None:
        while self._turns[channel].wait():
            self._turns[channel].clear()
            if self._stop.is_set():
                return
            send = partial(send_alerts, self._engine, self._settings, channel, self._period)
            _logged(f"alerts sent by {channel}", send)


def _logged(what: str, step: Callable[[], int]) -> None:
    """No error may end a thread: what is left stays in the database for the next round."""
    try:
        if count := step():
            _log.info(what, extra={"count": count})
    except DATABASE_DOWN as error:
        _log.warning("no %s in this round: %s", what, str(error).partition("\n")[0])
    except Exception:
        _log.exception("no %s in this round", what)
