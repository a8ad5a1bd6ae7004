"""Made-up files and agents' batches. A site's values depend only on the time, so its overlaps agree."""

import random
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from pqnet_schema.events import Event
from pqnet_schema.records import Record
from pqnet_schema.spool_export import write_export
from pqnet_schema.wire import Batch

SUNDAY = datetime(2026, 2, 8, 18, tzinfo=UTC)  # so that a night's files lie in two weeks
KINDS = ("plain", "flags", "flicker", "minutes", "harmonics", "current", "unread", "silent", "three", "bare")


def at(minute):
    return SUNDAY + timedelta(minutes=minute)


@dataclass(frozen=True)
class Reading:
    volts: float
    lowest: float
    amperes: float
    pst: float
    flagged: bool


def reading(site, minute):
    """Now and then a dip, a minute or an interval without supply, or a voltage beyond the limit."""
    dice = random.Random(f"{site} {minute}")
    volts = round(dice.choices([dice.uniform(225, 235), 256], [60, 1])[0], 1)
    volts = 0 if minute % 170 == 50 + 10 * site else volts
    lowest = min(volts, dice.choices([volts - 2, 201, 150], [8, 1, 1])[0]) if volts else 0
    return Reading(
        volts, lowest, round(dice.uniform(20, 30), 1), round(dice.uniform(0.3, 1.5), 2), lowest < 200
    )


def _line(kind, site, minute):
    own, stamp = reading(site, minute), f"{at(minute):%Y-%m-%dT%H:%M:%S}"
    eberle = f"{at(minute):%Y/%m/%d;%H:%M:%S}; "
    return {
        "plain": ("start,u_rms_1,u_rms_min_1", f"{stamp},{own.volts},{own.lowest}"),
        "flags": ("start,flagged,u_rms_1,pst_1", f"{stamp},{own.flagged},{own.volts},{own.pst}"),
        "flicker": ("start,pst_1", f"{stamp},{own.pst}"),
        "minutes": ("start,duration,u_rms_1", f"{stamp},60,{own.volts}"),
        "harmonics": (
            "Date;Time;Flagging;'H5_UL1_[%]';'H5_I1_[%]'",
            f"{eberle};{own.pst * 6:.2f};{own.amperes}",
        ),
        "current": ("start,i_rms_1", f"{stamp},{own.amperes}"),
        "unread": ("start,pst_1,colour", f"{stamp},{own.pst},7"),
        "silent": ("start,u_rms_1,u_rms_2,u_rms_3", f"{stamp},{own.volts},0,0"),
        "three": ("start,u_rms_1,u_rms_2,u_rms_3", f"{stamp},{own.volts},{own.volts},{own.volts}"),
        "bare": ("start,flagged,pst_1", f"{stamp},true,"),
    }[kind]


@dataclass
class File:
    """`minutes` are the stamps on the meter's clock, from SUNDAY; `kind` is one of KINDS, or "spool"."""

    point: int
    kind: str
    site: int
    minutes: list[int]
    name: str
    options: dict = field(default_factory=dict)
    id: int | None = None
    ahead: int = 0
    """Minutes by which the stamps are ahead of UTC, as the file was imported."""

    def write(self, folder, point_id):
        path = folder / self.name
        if self.kind == "spool":
            write_export(path, [batch(point_id, self.site, self.minutes).model_dump_json().encode()])
            return path
        lines = [_line(self.kind, self.site, minute) for minute in self.minutes]
        text = "\n".join([lines[0][0], *(row for _, row in lines)]) + "\n"
        path.write_text(text.replace(".", ",") if ";" in text else text, encoding="utf-8")
        return path

    def without(self, first, end):
        return replace(self, minutes=[each for each in self.minutes if not first <= each - self.ahead < end])


@dataclass
class Sent:
    """A batch that an agent sent."""

    point: int
    site: int
    minutes: list[int]

    def without(self, first, end):
        return replace(self, minutes=[each for each in self.minutes if not first <= each < end])


def batch(point_id, site, minutes):
    """Its records are those of a "plain" file, so that they can be duplicates."""
    readings = {minute: reading(site, minute) for minute in minutes}
    records = [
        Record(start=at(minute), wiring="phase", u_rms=[own.volts], u_rms_min=[own.lowest])
        for minute, own in readings.items()
    ]
    events = [
        Event(kind="dip", start=at(minute), duration=0.1, extreme_voltage=own.lowest, phases=[1])
        for minute, own in readings.items()
        if own.flagged and own.volts
    ]
    return Batch(version=1, point=point_id, records=records, events=events)
