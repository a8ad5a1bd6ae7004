"""The jobs' timing, from the environment. Every value is in seconds."""

import os
from datetime import UTC, datetime, timedelta

from pqnet_central.jobs.protocol import Clock
from pqnet_schema.errors import InputError

_A_YEAR = 366 * 86_400


def scheduler_period() -> timedelta:
    return _setting("PQNET_SCHEDULER_PERIOD", timedelta(minutes=1), least=0.1)


def current_clock() -> Clock:
    return Clock(
        now=datetime.now(UTC),
        grace=_setting("PQNET_GRACE", Clock.grace),
        refresh=_setting("PQNET_RUNNING_WEEK_REFRESH", Clock.refresh),
    )


def _setting(name: str, default: timedelta, least: float = 0) -> timedelta:
    text = os.environ.get(name, "").strip()
    if not text:
        return default
    try:
        if least <= float(text) <= _A_YEAR:
            return timedelta(seconds=float(text))
    except ValueError:
        pass
    raise InputError(f"{name} is {text!r}; give a number of seconds from {least:g} to {_A_YEAR}")
