"""Mail: its settings, a report as a message, and the connection to the SMTP server."""

import os
import re
import smtplib
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.errors import MessageError
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, parseaddr

from pqnet_central.reports.files import MEDIA_TYPES
from pqnet_central.reports.text import one_line
from pqnet_schema.errors import InputError, ServiceError

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_TIMEOUT_SECONDS = 60


class MailRefusedError(Exception):
    """The server will never take this message for this recipient."""


def _address(text: str, display_name: str = "") -> Address:
    local, _, domain = text.rpartition("@")
    try:
        return Address(display_name, addr_spec=f"{local}@{domain.encode('idna').decode()}")
    except (ValueError, IndexError, MessageError):
        raise ValueError(f"{text!r} is not a mail address") from None


def _setting_address(variable: str, text: str) -> Address:
    name, address = parseaddr(one_line(text))
    try:
        return _address(address if "<" in text else text.strip(), name)
    except ValueError as error:
        raise InputError(f"{variable}: {error}") from None


def _recipients(environment: Mapping[str, str], variable: str) -> tuple[str, ...]:
    parts = re.split(r"[,;]", environment.get(variable, ""))
    return tuple(_setting_address(variable, part).addr_spec for part in parts if part.strip())


@dataclass(frozen=True)
class MailSettings:
    host: str
    port: int
    security: str
    sender: Address
    user: str = ""
    password: str = field(default="", repr=False)
    network_recipients: tuple[str, ...] = ()
    point_recipients: tuple[str, ...] = ()
    quarter_recipients: tuple[str, ...] = ()
    """Those who get only the network's quarterly report, such as the regulator."""


def mail_settings(environment: Mapping[str, str] = os.environ) -> MailSettings | None:
    """The settings in the `PQNET_SMTP_*` and `PQNET_MAIL_*` variables; None when no server is named."""
    given = {name: value.strip() for name, value in environment.items() if value.strip()}
    if not (host := given.get("PQNET_SMTP_HOST")):
        return None
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:]*", host):
        raise InputError("PQNET_SMTP_HOST must be a host name alone; the port goes in PQNET_SMTP_PORT")
    usual = "tls" if given.get("PQNET_SMTP_PORT") == "465" else "none" if host in _LOOPBACK else "starttls"
    security = given.get("PQNET_SMTP_SECURITY", usual).lower()
    if security not in _PORTS:
        raise InputError(f"PQNET_SMTP_SECURITY is {security!r}; choose from {', '.join(_PORTS)}")
    port = given.get("PQNET_SMTP_PORT", str(_PORTS[security]))
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
        raise InputError(f"PQNET_SMTP_PORT is {port!r}; give a number from 1 to 65535")
    if "PQNET_MAIL_FROM" not in given:
        raise InputError("PQNET_SMTP_HOST is set, so PQNET_MAIL_FROM must give the sender's address")
    user, password = given.get("PQNET_SMTP_USER", ""), environment.get("PQNET_SMTP_PASSWORD", "")
    if user and security == "none" and host not in _LOOPBACK:
        raise InputError("PQNET_SMTP_SECURITY is none, which would send PQNET_SMTP_PASSWORD unencrypted")
    if not (user + password).isascii():
        raise InputError("PQNET_SMTP_USER and PQNET_SMTP_PASSWORD must be ASCII")
    sender = _setting_address("PQNET_MAIL_FROM", given["PQNET_MAIL_FROM"])
    lists = ("PQNET_MAIL_TO", "PQNET_MAIL_POINTS_TO", "PQNET_MAIL_QUARTERS_TO")
    recipients = (_recipients(given, name) for name in lists)
    return MailSettings(host, int(port), security, sender, user, password, *recipients)


@dataclass(frozen=True)
class Letter:
    """`identity` is the same at every try, so that mail systems can drop a repeat."""

    recipient: str
    subject: str
    body: str
    attachments: Mapping[str, bytes]
    identity: str


def compose(letter: Letter, sender: Address) -> EmailMessage:
    message = EmailMessage(policy=SMTP.clone(cte_type="7bit"))
    message["From"] = sender
    message["To"] = _address(letter.recipient)
    # The mail library would decode a name such as =?utf-8?q?...?= and put what it hides into the header.
    message["Subject"] = one_line(letter.subject).replace("=?", "=\u200b?")
    message["Date"] = formatdate(usegmt=True)
    message["Message-ID"] = f"<{letter.identity}@{sender.domain}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(letter.body)
    for name, content in letter.attachments.items():
        kind, _, subtype = MEDIA_TYPES[name.rpartition(".")[2]].partition("/")
        message.add_attachment(content, kind, subtype, filename=name)
    return message


def _reply(code: int, text: bytes | str) -> str:
    return one_line(f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}")


@contextmanager
def _session(settings: MailSettings) -> Iterator[smtplib.SMTP]:
    server = (
        smtplib.SMTP_SSL(
            settings.host, settings.port, timeout=_TIMEOUT_SECONDS, context=ssl.create_default_context()
        )
        if settings.security == "tls"
        else smtplib.SMTP(settings.host, settings.port, timeout=_TIMEOUT_SECONDS)
    )
    try:
        if settings.security == "starttls":
            server.starttls(context=ssl.create_default_context())
        if settings.user:
            server.login(settings.user, settings.password)
        yield server
        # The message is accepted by now; a fault while saying goodbye must not send it again.
        with suppress(OSError):
            server.quit()
    finally:
        server.close()


def send(letter: Letter, settings: MailSettings) -> None:
    """Raises MailRefusedError where trying again is of no use, and ServiceError where it may be."""
    try:
        message = compose(letter, settings.sender)
    except ValueError as error:
        raise MailRefusedError(str(error)) from None
    try:
        with _session(settings) as server:
            server.send_message(message)
        return
    except smtplib.SMTPRecipientsRefused as error:
        cause = _reply(*next(iter(error.recipients.values())))
        # "No such mailbox" is final. "Relaying denied" and its kin (5.7.x, 530) are faults of our settings.
        if cause.startswith(("550", "551", "553")) and not re.search(
            r"5\.7\.|relay|auth", cause, re.IGNORECASE
        ):
            raise MailRefusedError(cause) from None
    except smtplib.SMTPResponseException as error:
        cause = _reply(error.smtp_code, error.smtp_error)
    except OSError as error:
        cause = error.strerror or str(error)
    raise ServiceError(f"cannot mail {letter.recipient} through {settings.host}:{settings.port}: {cause}")
