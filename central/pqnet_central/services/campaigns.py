"""Loading and listing survey campaigns: which mobile monitor stood at which point, and when."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError
from sqlalchemy import Connection, Engine

from pqnet_central.store.campaigns import Campaign, Stay, load_campaigns, store_campaign
from pqnet_central.store.points import load_points
from pqnet_schema.json_values import json_values
from pqnet_schema.network import Name
from pqnet_schema.periods import ALL_TIME, Span
from pqnet_schema.toml_file import Problem, Table, read_toml
from pqnet_schema.zones import time_zone


def _moment(value: Any) -> datetime:
    if isinstance(value, str):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f"{value!r} is not a time such as 2026-01-05 or 2026-01-05T10:30:00") from None
    if not isinstance(value, date):
        raise ValueError("should be a time such as 2026-01-05 or 2026-01-05T10:30:00")
    if not ALL_TIME.start.year < value.year < ALL_TIME.end.year:
        raise ValueError("the year must lie between 1901 and 2199")
    return value if isinstance(value, datetime) else datetime.combine(value, time())


Moment = Annotated[datetime, BeforeValidator(_moment)]


class _WrittenStay(Table):
    device: Name
    point: Name
    start: Moment
    end: Moment | None = None


class _CampaignFile(Table):
    id: Name
    title: Name | None = None
    stay: Annotated[list[_WrittenStay], Field(min_length=1)]


@dataclass(frozen=True)
class Campaigns:
    """Every campaign with its stays, by id."""

    campaigns: list[Campaign]

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `pqnet campaign list`."""
        return json_values({"campaigns": self.campaigns})


def list_campaigns(engine: Engine) -> Campaigns:
    """List every campaign with its stays."""
    with engine.connect() as connection:
        return Campaigns(list(load_campaigns(connection).values()))


def load_campaign_file(engine: Engine, path: str | Path) -> Campaign:
    """Store a campaign. Loading it again replaces its stays.

    Parameters
    ----------
    engine
        The database, which must know the campaign's points.
    path
        A TOML file with an `id` and a `[[stay]]` for each stay of a monitor.
    """
    with engine.begin() as connection:
        campaign = read_campaign(connection, Path(path))
        store_campaign(connection, campaign)
    return campaign


def read_campaign(connection: Connection, path: Path) -> Campaign:
    """Times with no offset are in the point's own time zone."""
    zones = {point.id: point.timezone for point in load_points(connection)}
    written = read_toml(path, _CampaignFile, check=partial(_problems, zones=zones))
    return Campaign(written.id, written.title, [_localised(stay, zones[stay.point]) for stay in written.stay])


def _localised(stay: _WrittenStay, zone: str) -> Stay:
    def aware(moment: datetime) -> datetime:
        return moment if moment.tzinfo else moment.replace(tzinfo=time_zone(zone))

    return Stay(stay.device, stay.point, aware(stay.start), stay.end and aware(stay.end))


def _problems(tables: Mapping[str, Any], zones: Mapping[str, str]) -> Iterator[Problem]:
    by_device: dict[str, list[tuple[int, Span]]] = {}
    for index, entry in enumerate(tables["stay"] if isinstance(tables.get("stay"), list) else []):
        try:
            written = _WrittenStay.model_validate(entry)
        except ValidationError:
            continue  # The model reports it.
        if written.point not in zones:
            yield Problem(("stay", index, "point"), f"there is no point {written.point!r}")
        span = _localised(written, zones.get(written.point, "UTC")).span
        if span.end <= span.start:
            yield Problem(("stay", index, "end"), "must be after start")
        else:
            by_device.setdefault(written.device, []).append((index, span))
    for device, stays in by_device.items():
        for (earlier, one), (index, other) in combinations(stays, 2):
            if one.overlaps(other):
                yield Problem(
                    ("stay", index, "start"), f"device {device!r} is also in stay {earlier + 1} then"
                )
