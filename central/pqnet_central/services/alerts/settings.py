"""Who gets alerts, and from which depth."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from pqnet_central.reports.mail import MailSettings, mail_settings, recipients_in
from pqnet_central.reports.webhook import Webhook
from pqnet_central.store.alerts import Delivery
from pqnet_schema.addresses import centre_address
from pqnet_schema.errors import InputError

# Equipment that follows the ITIC curve or SEMI F47 rides through 80 %; this leaves a margin above that.
DEFAULT_RESIDUAL = 85.0


@dataclass(frozen=True)
class AlertSettings:
    centre: str
    """The address under which people open the pages."""
    residual: float = DEFAULT_RESIDUAL
    """A dip to this voltage or less raises an alert. [% of the reference voltage]"""
    recipients: tuple[str, ...] = ()
    mail: MailSettings | None = None
    webhook: Webhook | None = None

    @property
    def deliveries(self) -> list[Delivery]:
        """Those that a new alert gets."""
        addresses = {address.casefold(): address for address in reversed(self.recipients)}.values()
        letters = [Delivery("mail", address) for address in addresses]
        return [*letters, Delivery("webhook", "")] if self.webhook else letters


def alert_settings(environment: Mapping[str, str] = os.environ) -> AlertSettings:
    """The settings in the `PQNET_ALERT_*` variables and `PQNET_PUBLIC_URL`."""
    recipients = recipients_in(environment, "PQNET_ALERT_TO")
    mail = mail_settings(environment) if recipients else None
    if recipients and mail is None:
        raise InputError("PQNET_ALERT_TO is set, so PQNET_SMTP_HOST must name a mail server")
    hook = environment.get("PQNET_ALERT_WEBHOOK", "").strip()
    webhook = Webhook.parse("PQNET_ALERT_WEBHOOK", hook) if hook else None
    return AlertSettings(centre_address(environment), _residual(environment), recipients, mail, webhook)


def _residual(environment: Mapping[str, str]) -> float:
    if not (text := environment.get("PQNET_ALERT_DIP_RESIDUAL", "").strip()):
        return DEFAULT_RESIDUAL
    with suppress(ValueError):
        # A number between 0 and 1 was meant in per unit, and would silence every dip.
        if (percent := float(text.removesuffix("%"))) == 0 or 1 <= percent <= 100:
            return percent
    raise InputError(f"PQNET_ALERT_DIP_RESIDUAL is {text!r}; give the voltage that is left in %, such as 70")
