"""Survey campaigns: which mobile monitor stood at which point, and when."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, insert, select

from pqnet_central.store.points import point_key
from pqnet_schema.db import compliance, core
from pqnet_schema.errors import InputError
from pqnet_schema.periods import ALL_TIME, Span


@dataclass(frozen=True)
class Stay:
    """`end` is None while the monitor is still there."""

    device: str
    point: str
    start: datetime
    end: datetime | None

    @property
    def span(self) -> Span:
        return Span(self.start, self.end or ALL_TIME.end)


@dataclass(frozen=True)
class Campaign:
    id: str
    title: str | None
    stays: list[Stay]


def store_campaign(connection: Connection, campaign: Campaign) -> None:
    """Replaces the campaign of the same id, with all its stays."""
    connection.execute(compliance.campaign.delete().filter_by(id=campaign.id))
    connection.execute(insert(compliance.campaign).values(id=campaign.id, title=campaign.title))
    rows = [
        {"device": s.device, "point_key": point_key(connection, s.point), "starts": s.start, "ends": s.end}
        for s in campaign.stays
    ]
    connection.execute(insert(compliance.stay).values(campaign=campaign.id), rows)


def load_campaigns(connection: Connection) -> dict[str, Campaign]:
    heads = connection.execute(select(compliance.campaign).order_by("id"))
    campaigns = {row.id: Campaign(row.id, row.title, []) for row in heads}
    stay = compliance.stay.c
    query = select(stay.campaign, stay.device, core.point.c.id, stay.starts, stay.ends).join(core.point)
    for campaign_id, *values in connection.execute(query.order_by(stay.starts, stay.device)):
        campaigns[campaign_id].stays.append(Stay(*values))
    return campaigns


def load_campaign(connection: Connection, campaign_id: str) -> Campaign:
    campaigns = load_campaigns(connection)
    if campaign_id not in campaigns:
        known = f"known: {', '.join(campaigns)}" if campaigns else "add it with `pqnet campaign load`"
        raise InputError(f"there is no campaign {campaign_id!r}; {known}")
    return campaigns[campaign_id]
