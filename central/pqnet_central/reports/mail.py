"""Mail: its settings, a letter as a message, and the connection to the SMTP server."""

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
from pqnet_schema.hosts import is_loopback

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_TIMEOUT_SECONDS = 60
_HELD_KINDS = ("all", "failures", "corrections")
# Enhanced status codes (RFC 3463, and 5.1.10 from RFC 7505).
_NO_MAILBOX_CODES = ("5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10", "5.2.1")
_BAD_MESSAGE_CODES = ("5.2.3", "5.3.4", "5.6.")
# For servers that give no such code, or one that says nothing.
_NO_MAILBOX = re.compile(
    r"no such|unknown (user|recipient|mailbox|local)|unroute?able|recipient address rejected"
    r"|(user|recipient|mailbox|account|address) (is )?"
    r"(unknown|unavailable|not found|disabled|does ?n.t exist|does not exist)"
    r"|invalid (user|recipient|mailbox)"
)
_TOO_LARGE = re.compile(r"too (big|large)|size")


class MailRefusedError(Exception):
    """The server will never take this message for this recipient."""


class MailServerError(ServiceError):
    """The server takes no mail from us at present, so other letters need not be tried."""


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


def recipients_in(environment: Mapping[str, str], variable: str) -> tuple[str, ...]:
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
    hold: frozenset[str] = frozenset()
    """Which reports wait for a person's release: any of all, failures and corrections."""


def _held_kinds(text: str) -> frozenset[str]:
    """A word that is not understood is an error, since mail that has gone cannot be called back."""
    kinds = frozenset(re.split(r"[,;\s]+", text.lower())) - {"", "none"}
    if not kinds <= set(_HELD_KINDS):
        raise InputError(f"PQNET_HOLD_REPORTS is {text!r}; choose from none, {', '.join(_HELD_KINDS)}")
    return kinds


def mail_settings(environment: Mapping[str, str] = os.environ) -> MailSettings | None:
    """The settings in the `PQNET_SMTP_*` and `PQNET_MAIL_*` variables; None when no server is named."""
    given = {name: value.strip() for name, value in environment.items() if value.strip()}
    if not (host := given.get("PQNET_SMTP_HOST")):
        return None
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:]*", host):
        raise InputError("PQNET_SMTP_HOST must be a host name alone; the port goes in PQNET_SMTP_PORT")
    usual = "tls" if given.get("PQNET_SMTP_PORT") == "465" else "none" if is_loopback(host) else "starttls"
    security = given.get("PQNET_SMTP_SECURITY", usual).lower()
    if security not in _PORTS:
        raise InputError(f"PQNET_SMTP_SECURITY is {security!r}; choose from {', '.join(_PORTS)}")
    port = given.get("PQNET_SMTP_PORT", str(_PORTS[security]))
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
        raise InputError(f"PQNET_SMTP_PORT is {port!r}; give a number from 1 to 65535")
    if "PQNET_MAIL_FROM" not in given:
        raise InputError("PQNET_SMTP_HOST is set, so PQNET_MAIL_FROM must give the sender's address")
    user, password = given.get("PQNET_SMTP_USER", ""), environment.get("PQNET_SMTP_PASSWORD", "")
    if user and security == "none" and not is_loopback(host):
        raise InputError("PQNET_SMTP_SECURITY is none, which would send PQNET_SMTP_PASSWORD unencrypted")
    if not (user + password).isascii():
        raise InputError("PQNET_SMTP_USER and PQNET_SMTP_PASSWORD must be ASCII")
    sender = _setting_address("PQNET_MAIL_FROM", given["PQNET_MAIL_FROM"])
    lists = ("PQNET_MAIL_TO", "PQNET_MAIL_POINTS_TO", "PQNET_MAIL_QUARTERS_TO")
    network, points, quarters = (recipients_in(given, name) for name in lists)
    hold = _held_kinds(given.get("PQNET_HOLD_REPORTS", ""))
    return MailSettings(host, int(port), security, sender, user, password, network, points, quarters, hold)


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
def _session(settings: MailSettings, timeout: float) -> Iterator[smtplib.SMTP]:
    server = (
        smtplib.SMTP_SSL(settings.host, settings.port, timeout=timeout, context=ssl.create_default_context())
        if settings.security == "tls"
        else smtplib.SMTP(settings.host, settings.port, timeout=timeout)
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


def check_server(settings: MailSettings, timeout: float) -> None:
    """Log in and name the sender, but send nothing. Raises MailServerError."""
    failed = f"cannot mail through {settings.host}:{settings.port}"
    try:
        with _session(settings, timeout) as server:
            server.ehlo_or_helo_if_needed()
            code, text = server.mail(settings.sender.addr_spec)
    except smtplib.SMTPResponseException as error:
        raise MailServerError(f"{failed}: {_reply(error.smtp_code, error.smtp_error)}") from None
    except OSError as error:
        raise MailServerError(f"{failed}: {error.strerror or error}") from None
    if code >= 400:
        raise MailServerError(f"{failed}: {_reply(code, text)}")


def _is_final(code: int, reply: str) -> bool:
    """Whether the reply blames the recipient or the message.

    Servers also refuse our sender, address or login with 5xx, and often only at RCPT. Those are faults of the
    settings, and the letter must wait until they are mended. So must one whose reply is not understood.
    """
    words = re.sub(r"\S+@\S+", "", reply).lower()  # an address may hold any word
    status = found[0] if (found := re.search(r"\b5\.\d{1,3}\.\d{1,3}\b", words)) else ""
    if code < 500 or status.startswith("5.7.") or re.search(r"\bsender\b", words):
        return False
    if status in _NO_MAILBOX_CODES or status.startswith(_BAD_MESSAGE_CODES):
        return True
    if re.search(r"\brelay(ing)?\b(?! recipient)|\bauth|quota|full", words):
        return False
    return bool((_TOO_LARGE if code == 552 else _NO_MAILBOX).search(words))


def send(letter: Letter, settings: MailSettings) -> None:
    """Raises MailRefusedError where trying again is of no use, and ServiceError where it may be."""
    try:
        message = compose(letter, settings.sender)
    except ValueError as error:
        raise MailRefusedError(str(error)) from None
    failed = f"cannot mail {letter.recipient} through {settings.host}:{settings.port}"
    try:
        with _session(settings, _TIMEOUT_SECONDS) as server:
            server.send_message(message)
        return
    except smtplib.SMTPRecipientsRefused as error:
        code, text = next(iter(error.recipients.values()))
        cause = _reply(code, text)
    except smtplib.SMTPResponseException as error:
        code, cause = error.smtp_code, _reply(error.smtp_code, error.smtp_error)
        # A server that knows the SIZE extension refuses a large message at MAIL already.
        too_large = isinstance(error, smtplib.SMTPSenderRefused) and code == 552
        if not (too_large or isinstance(error, smtplib.SMTPDataError)):
            raise MailServerError(f"{failed}: {cause}") from None
    except OSError as error:
        raise MailServerError(f"{failed}: {error.strerror or error}") from None
    if _is_final(code, cause):
        raise MailRefusedError(cause)
    raise ServiceError(f"{failed}: {cause}")
