"""Logs of the long-running commands: JSON lines for machines, plain lines on a terminal."""

import json
import logging
import os
import re
import sys
from datetime import UTC, datetime
from typing import Any

from pqnet_schema.errors import InputError

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
_SECRETS = re.compile(
    r"""(pqn_[0-9a-f]{8}_)[\w-]+          # a token, whose id may stay
      | (://[^/\s:@]*:)[^/\s]+(?=@)       # the password of a URL
      | (password=)[^\s&"\\]+""",
    re.VERBOSE,
)
_LEVELS = ("debug", "info", "warning", "error")


def redact(text: str) -> str:
    """The text without tokens and passwords, whichever library put them there."""
    return _SECRETS.sub(lambda match: f"{match[1] or match[2] or match[3]}***", text)


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}


def _time(record: logging.LogRecord) -> datetime:
    return datetime.fromtimestamp(record.created, UTC)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, Any] = {
            "time": _time(record).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": redact(record.getMessage()),
        }
        for name, value in _fields(record).items():
            entry[name] = value if isinstance(value, int | float | None) else redact(str(value))
        if record.exc_info:
            entry["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(entry)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in _fields(record).items() if value is not None)
        return redact(f"{_time(record):%H:%M:%S} {record.levelname:<7} {super().format(record)}{fields}")


def configure_logging(*, level: str = "info", style: str | None = None) -> None:
    """Log to stderr. PQNET_LOG_LEVEL and PQNET_LOG_FORMAT (json or text) overrule the arguments."""
    level = (os.environ.get("PQNET_LOG_LEVEL") or level).lower()
    style = (
        os.environ.get("PQNET_LOG_FORMAT") or style or ("text" if sys.stderr.isatty() else "json")
    ).lower()
    if level not in _LEVELS:
        raise InputError(f"PQNET_LOG_LEVEL is {level!r}; choose from {', '.join(_LEVELS)}")
    if style not in ("json", "text"):
        raise InputError(f"PQNET_LOG_FORMAT is {style!r}; choose json or text")
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if style == "json" else TextFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for talkative in ("httpx", "httpcore", "numba", "matplotlib", "alembic", "uvicorn"):
        logging.getLogger(talkative).setLevel(logging.WARNING)
