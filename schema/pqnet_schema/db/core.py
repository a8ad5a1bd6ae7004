"""The network, and what was measured on it."""

from typing import Any

from sqlalchemy import (
    REAL,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from pqnet_schema.db.base import metadata, point_key
from pqnet_schema.records import QUANTITIES

BASE_MVA = 100.0
"""Every stored per-unit impedance is on this base."""

# A record is split over two tables so that both pack well into 8 kB pages, and so that a query for Pst
# need not read the spectra. The 3-second ranks are half-precision and the 10-second frequencies whole
# millihertz from 50 Hz, which keeps a full record under 4 kB.
SPECTRA = [q for q in QUANTITIES.values() if q.name.endswith("harmonics")]
RANKED = [q for q in QUANTITIES.values() if q.name.endswith("_3s")]
TEN_SECONDS = QUANTITIES["frequency_10s"]
PLAIN = [q for q in QUANTITIES.values() if q not in (*SPECTRA, *RANKED, TEN_SECONDS)]
FREQUENCY_ORIGIN = 50.0


def _time(name: str, **options: Any) -> Column[Any]:
    return Column(name, DateTime(timezone=True), nullable=False, **options)


bus = Table(
    "bus",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kv", Double, nullable=False),
    Column("substation", Text),
    Column("latitude", Double),
    Column("longitude", Double),
    Column("short_circuit_mva", Double),
)

branch = Table(
    "branch",
    metadata,
    Column("id", Text, primary_key=True),
    Column("from_bus", Text, ForeignKey("bus.id"), nullable=False),
    Column("to_bus", Text, ForeignKey("bus.id"), nullable=False),
    Column("r_pu", Double),
    Column("x_pu", Double),
    Column("r0_pu", Double),
    Column("x0_pu", Double),
    Column("phases", Text),
    Column("vector_group", Text),
    Column("normally_open", Boolean, nullable=False, server_default="false"),
)

infeed = Table(
    "infeed",
    metadata,
    Column("key", Integer, Identity(), primary_key=True),
    Column("bus", Text, ForeignKey("bus.id"), nullable=False),
    Column("r_pu", Double, nullable=False),
    Column("x_pu", Double, nullable=False),
    Column("r0_pu", Double),
    Column("x0_pu", Double),
)

# The row has the latest settings. `earlier` is null unless some hold from a date. Then it lists, oldest
# first, `{"until": time, "settings": {key: value}}` for the keys that vary.
point = Table(
    "point",
    metadata,
    Column("key", Integer, Identity(), primary_key=True),
    Column("id", Text, nullable=False, unique=True),
    Column("nominal_voltage", Double, nullable=False),
    Column("nominal_frequency", SmallInteger, nullable=False),
    Column("wiring", Text, nullable=False),
    Column("name", Text),
    Column("bus", Text, ForeignKey("bus.id")),
    Column("branch", Text, ForeignKey("branch.id")),
    Column("feeder", Text),
    Column("rules", Text, nullable=False),
    Column("timezone", Text, nullable=False),
    Column("load_type", Text),
    Column("customer", Text),
    Column("islanded", Boolean, nullable=False),
    Column("generating", Boolean, nullable=False),
    Column("pst_emission_limit", Double),
    Column("plt_emission_limit", Double),
    Column("demand_current", Double),
    Column("short_circuit_current", Double),
    Column("recipients", ARRAY(Text), nullable=False),
    Column("phases", Text),
    Column("files", ARRAY(Text), nullable=False, server_default="{}"),
    Column("earlier", JSONB(none_as_null=True)),
)

# The two big tables have no foreign key: checking it row by row would slow bulk loading, and every
# writer holds the point's row locked anyway.
record = Table(
    "record",
    metadata,
    Column("point_key", Integer, primary_key=True),
    _time("start", primary_key=True),
    Column("duration", REAL, nullable=False),
    Column("phases", SmallInteger, nullable=False),
    Column("flagged", Boolean, nullable=False),
    Column("origin", Text, nullable=False),
    Column("wiring", Text),
    Column("flicker_direction", Text),
    Column("impedance_source", Text),
    Column("flicker_role", Text),
    Column("impedance_refusal", Text),
    Column("marks", ARRAY(Text)),
    *(Column(name, REAL) for quantity in PLAIN for name in quantity.columns),
    Column(TEN_SECONDS.name, ARRAY(SmallInteger)),
    *(Column(quantity.name, LargeBinary) for quantity in RANKED),
    Column("signature", LargeBinary),
)

spectrum = Table(
    "spectrum",
    metadata,
    Column("point_key", Integer, primary_key=True),
    _time("start", primary_key=True),
    *(Column(quantity.name, ARRAY(REAL, dimensions=2)) for quantity in SPECTRA),
)

event = Table(
    "event",
    metadata,
    point_key(),
    _time("start", primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("duration", Double, nullable=False),
    Column("extreme_voltage", Double),
    Column("phases", ARRAY(SmallInteger), nullable=False),
    Column("reference_voltage", Double),
    Column("largest_change", Double),
    Column("steady_change", Double),
    Column("extreme_frequency", Double),
    Column("direction", Text),
    Column("truncated", Boolean, nullable=False),
    Column("origin", Text, nullable=False),
    Column("profile", JSONB(none_as_null=True)),
    Column("excerpt", JSONB(none_as_null=True)),
    Index("event_start", "start"),
)

# A record or event that differs from the one already stored under its key. `kind` is "record" or the event's.
conflict = Table(
    "conflict",
    metadata,
    point_key(),
    _time("start", primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("digest", Text, primary_key=True),
    Column("difference", Text, nullable=False),
    Column("offered", JSONB, nullable=False),
    _time("received", server_default=func.now()),
)

# One row for each ISO week, in the point's own time zone, that holds data. `revision` rises with every
# change to the week's data or to the point's settings: a result made at another revision is out of date.
# `appends` counts the changes that only added records; `last_record` is the start of the newest.
point_week = Table(
    "point_week",
    metadata,
    point_key(),
    Column("monday", Date, primary_key=True),
    _time("starts"),
    _time("ends"),
    Column("revision", BigInteger, nullable=False),
    Column("records", Integer, nullable=False),
    _time("changed", server_default=func.now()),
    Column("last_record", DateTime(timezone=True)),
    Column("appends", BigInteger, nullable=False, server_default="0"),
    Index("point_week_monday", "monday"),
)
