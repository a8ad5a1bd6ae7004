"""Where records and their flags came from, the doubts about them, and the times that people exclude."""

from sqlalchemy import (
    REAL,
    Boolean,
    Column,
    DateTime,
    ForeignKey,
    Identity,
    Index,
    Integer,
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


# One run of `pqnet import`. All that version 0.1 imported is one run without files.
import_run = Table(
    "import_run",
    metadata,
    Column("id", Integer, Identity(), primary_key=True),
    Column("imported_at", _TIME, nullable=False, server_default=func.now()),
    Column("files", ARRAY(Text), nullable=False),
    Column("options", JSONB, nullable=False),
    Column("undone_at", _TIME),
    Column("undo_reason", Text),
)

# `columns` are those of the record CSV that the run offered; null if they are not known.
import_point = Table(
    "import_point",
    metadata,
    _import_id(primary_key=True),
    point_key(),
    Column("created", Boolean, nullable=False),
    Column("starts", _TIME),
    Column("ends", _TIME),
    Column("columns", ARRAY(Text)),
)

# Each record that a run offered. Like `record`, it has no foreign keys, for speed.
# `status`: stored, merged, duplicate, conflict, or earlier (by version 0.1).
# `before`: the record before a merge.
# `flag`: what the file said: set or clear (by the meter), none (it has no flags), derived or unknown.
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
