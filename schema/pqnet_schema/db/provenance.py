"""Where records and their flags came from, the doubts about them, and the times that people exclude."""

from typing import Any

from sqlalchemy import (
    REAL,
    Boolean,
    Column,
    DateTime,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    func,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from pqnet_schema.db.base import metadata, point_key

_TIME = DateTime(timezone=True)


def _import_id(*, primary_key: bool = False) -> Column[int]:
    return Column(
        "import_id", Integer, ForeignKey("import_run.id", ondelete="CASCADE"), primary_key=primary_key
    )


def _texts(name: str) -> Column[Any]:
    return Column(name, ARRAY(Text), nullable=False, server_default="{}")


# One run of `pqnet import`. All that version 0.1 imported is one run without files.
# `digests`: the SHA-256 of each file. `undone_at` is set once the run is undone at all its points.
import_run = Table(
    "import_run",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("imported_at", _TIME, nullable=False, server_default=func.now()),
    Column("files", ARRAY(Text), nullable=False),
    Column("options", JSONB, nullable=False),
    Column("undone_at", _TIME),
    Column("undo_reason", Text),
    Column("imported_by", Text),
    _texts("digests"),
)

# `columns` are those of the record CSV that the run offered; null if they are not known.
# `timezone`: the zone that was assumed for its times; null if the files or the user stated it.
# `tally`: how many records and events have each status. `withdrawn`: the spans taken out since.
# `sites`, `serials`, `fingerprints` and `levels` tell whose the files are, and `slips` what speaks against
# this point. Once a person has `confirmed` the import, nothing does.
import_point = Table(
    "import_point",
    metadata,
    _import_id(primary_key=True),
    point_key(),
    Column("created", Boolean, nullable=False),
    Column("starts", _TIME),
    Column("ends", _TIME),
    Column("columns", ARRAY(Text)),
    Column("timezone", Text),
    Column("undone", Boolean, nullable=False, server_default="false"),
    Column("confirmed", Boolean, nullable=False, server_default="false"),
    Column("tally", JSONB, nullable=False, server_default="{}"),
    Column("withdrawn", JSONB, nullable=False, server_default="[]"),
    _texts("sites"),
    _texts("serials"),
    _texts("fingerprints"),
    Column("levels", JSONB, nullable=False, server_default="{}"),
    _texts("slips"),
    Index("import_point_point", "point_key"),
)

# What a run read for a point, so that it can be stored again when an earlier run is undone.
# `kind`: rows (of meter exports) or batch (of an agent's spool). `starts` and `ends` hold all that it
# touched. `relies`: how it was stored also depends on the records of the days around it.
import_input = Table(
    "import_input",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    point_key(primary_key=False),
    _import_id(),
    Column("kind", Text, nullable=False),
    Column("starts", _TIME, nullable=False),
    Column("ends", _TIME, nullable=False),
    Column("relies", Boolean, nullable=False),
    Column("data", LargeBinary, nullable=False),
    Index("import_input_point", "point_key", "import_id"),
)

# What follows an input's own `data`, in order. One large value would be copied whole several times.
import_input_part = Table(
    "import_input_part",
    metadata,
    Column("input_id", Integer, ForeignKey("import_input.id", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

# The rows of `conflict` that a run added.
import_conflict = Table(
    "import_conflict", metadata, point_key(), Column("digest", Text, primary_key=True), _import_id()
)

# What an agent sent for a key that an import had offered. It takes its place if the import is undone.
agent_offer = Table(
    "agent_offer",
    metadata,
    point_key(),
    Column("start", _TIME, primary_key=True),
    Column("digest", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("offered", JSONB, nullable=False),
    Column("received", _TIME, nullable=False, server_default=func.now()),
)

# Each record that a run offered. Like `record`, it has no foreign keys, for speed.
# `status`: stored, merged, duplicate, conflict, or earlier (by version 0.1).
# `before`: the record before the run changed it, with the meter's flag alone.
# `flag`: what the file said: set or clear (by the meter), none (it has no flags), derived or unknown.
# A record of an agent's spool has `agent` there.
# `lowest`, `highest`: V, of the shorter rows from which the record was made.
import_record = Table(
    "import_record",
    metadata,
    Column("point_key", Integer, primary_key=True),
    Column("start", _TIME, primary_key=True),
    Column("import_id", Integer, primary_key=True),
    Column("status", Text, nullable=False),
    Column("flag", Text, nullable=False),
    Column("has_voltage", Boolean, nullable=False),
    Column("lowest", REAL),
    Column("highest", REAL),
    Column("before", JSONB(none_as_null=True)),
)

import_event = Table(
    "import_event",
    metadata,
    point_key(),
    Column("start", _TIME, primary_key=True),
    Column("kind", Text, primary_key=True),
    _import_id(primary_key=True),
    Column("status", Text, nullable=False),
)

# The flagged records whose flag is not the meter's. `source` is derived or unknown.
record_flag = Table(
    "record_flag",
    metadata,
    point_key(),
    Column("start", _TIME, primary_key=True),
    Column("source", Text, nullable=False),
)

# `layout` is a digest of the file's headings: reading such a file again for the same time replaces the doubt.
doubt = Table(
    "doubt",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    point_key(primary_key=False),
    _import_id(),
    Column("replaced_by", Integer, ForeignKey("import_run.id", ondelete="SET NULL")),
    Column("layout", Text, nullable=False),
    Column("kind", Text, nullable=False),
    Column("text", Text, nullable=False),
    Column("quantities", ARRAY(Text), nullable=False),
    Column("blocks_pass", Boolean, nullable=False),
    Column("starts", _TIME, nullable=False),
    Column("ends", _TIME, nullable=False),
    Column("file", Text),
    Index("doubt_point", "point_key", "ends"),
)

# `import_id` is set if it came in a file that pqnet had exported.
exclusion = Table(
    "exclusion",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    point_key(primary_key=False),
    _import_id(),
    Column("starts", _TIME, nullable=False),
    Column("ends", _TIME, nullable=False),
    Column("reason", Text, nullable=False),
    Column("added_at", _TIME, nullable=False, server_default=func.now()),
    Column("added_by", Text),
    Column("removed_at", _TIME),
    Column("removal_reason", Text),
    Index("exclusion_point", "point_key", "ends"),
)
