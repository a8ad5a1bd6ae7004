"""Two customers' points on one small network, with a dip that both saw."""

from datetime import timedelta

import numpy as np

from pqnet_central.analysis.location.results import Incident, IncidentPoint
from pqnet_central.store.events import store_events
from pqnet_central.store.locations import store_location
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.events import Event, Trace
from pqnet_schema.network import Network
from pqnet_schema.periods import Span
from pqnet_schema.records import Record
from tests.central.reports.samples import START, WEEK, at, location

HOSTILE = "=1+1 </script><img src=x onerror=\"alert(1)\"> {{7*7}} &amp; 'Şişli'"
OWN = ("mill", HOSTILE)
# Whatever belongs to the other customer has this word in it.
SECRET = "zebra"
OTHER = "zebra-steel"
DIP_START = at(300) + timedelta(seconds=12, microseconds=345678)
PEAK, PEAK_PST, FLAGGED = 700, 9.5, (300, 301)
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


def dip(start=DIP_START, residual=0.55, jump=-20, frequency=50, seconds=0.1, **facts):
    """On phase 1, which jumps by some degrees. Its current rises from 100 A at -30° to 400 A at -80°."""
    times = -0.09 + np.arange(1536) / 6400
    inside = (times >= -0.01) & (times < seconds - 0.01)

    def channels(before, during):
        phasors = np.outer(before * TURNS, np.ones(len(times)))
        phasors[0, inside] = during
        waves = np.sqrt(2) * (phasors * np.exp(2j * np.pi * frequency * times + 1j)).real
        return waves.round(3).tolist(), np.abs(phasors[:, ::64]).tolist()

    voltage, u_rms = channels(230, 230 * residual * np.exp(1j * np.radians(jump)))
    current, i_rms = channels(100 * np.exp(1j * np.radians(-30)), 400 * np.exp(1j * np.radians(-80)))
    return Event(
        kind="dip",
        start=start,
        duration=seconds,
        extreme_voltage=230 * residual,
        phases=[1],
        direction="downstream",
        profile=Trace(offset=-0.09, rate=100, voltage=u_rms, current=i_rms),
        excerpt=Trace(offset=-0.09, rate=6400, voltage=voltage, current=current),
        **facts,
    )


def week_of_records(point, gain):
    nominal, first = int(point.nominal_voltage), Span(START, WEEK.span(point.timezone).start).intervals
    random = np.random.default_rng(nominal)
    load = 1 + np.sin(np.arange(1008) * 2 * np.pi / 144)
    for interval in range(first, first + 1008):
        if 500 <= interval < 540:
            continue
        volts = nominal * (1.03 - 0.03 * load[interval] + random.normal(0, 0.003, 3))
        pst = gain * (0.2 + 0.3 * load[interval]) * random.uniform(0.9, 1.1, 3)
        yield Record(
            start=at(interval),
            flagged=interval in FLAGGED,
            u_rms=volts.tolist(),
            pst=[PEAK_PST, *pst[1:]] if interval == PEAK else pst.tolist(),
            u_harmonics=[
                [0, each, 0, each * 0.01, 0, each * 0.02 * load[interval], 0, each * 0.015] for each in volts
            ],
        )


def fill(connection):
    network = Network.model_validate(
        {
            "bus": [
                {"id": "village", "kv": 0.4, "latitude": 41.0, "longitude": 29.0},
                {"id": "town", "kv": 20, "latitude": 41.03, "longitude": 29.06},
                {
                    "id": "zebra-bus",
                    "kv": 20,
                    "latitude": 40.99,
                    "longitude": 29.15,
                    "substation": "zebra yard",
                },
            ],
            "branch": [
                {"id": "transformer", "from": "town", "to": "village"},
                {"id": "zebra-line", "from": "town", "to": "zebra-bus"},
            ],
            "point": [
                {
                    "id": "mill",
                    "nominal_voltage": 230,
                    "bus": "village",
                    "feeder": "saws",
                    "timezone": "Europe/Istanbul",
                },
                {"id": HOSTILE, "name": HOSTILE, "nominal_voltage": 11547, "bus": "town"},
                {
                    "id": OTHER,
                    "nominal_voltage": 11547,
                    "bus": "zebra-bus",
                    "feeder": "zebra furnace",
                    "customer": "Zebra Ltd",
                },
            ],
        }
    )
    store_network(connection, network)
    seen = []
    for number, point in enumerate(network.points):
        store_records(connection, point.id, list(week_of_records(point, 1 + number)))
        start = DIP_START + timedelta(milliseconds=5 * number)
        event = (
            dip(start)
            if point.id == "mill"
            else dip(start).model_copy(update={"extreme_voltage": 9000.0 - 2000 * number})
        )
        store_events(connection, point.id, [event])
        seen.append(
            IncidentPoint(
                point=point.id,
                bus=point.bus,
                kind="dip",
                start=start,
                duration=0.1,
                residual_percent=50,
                direction="upstream",
            )
        )
    store_events(connection, "mill", [Event(kind="dip", start=at(600), duration=0.6, extreme_voltage=195.5)])
    found = location("zebra-bus", [OTHER, *OWN])
    theirs = found.sources[0].model_copy(update={"feeder_point": OTHER})
    ours = theirs.model_copy(
        update={
            "number": 2,
            "bus": "village",
            "feeder_point": "mill",
            "shares": {"mill": 0.15, HOSTILE: 0.02, OTHER: 0.01},
        }
    )
    incident = Incident(
        start=DIP_START,
        duration=0.1,
        origin_bus="zebra-bus",
        origin_point=OTHER,
        candidates=["zebra-bus"],
        reason=f"Deepest at {OTHER}.",
        points=seen,
    )
    store_location(
        connection,
        WEEK.first_day,
        found.model_copy(update={"sources": [theirs, ours], "incidents": [incident]}),
        "",
    )
