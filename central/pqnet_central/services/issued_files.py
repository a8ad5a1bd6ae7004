"""The files of an issued report.

Few of a large network's point reports are ever opened. So their content is fixed when they are issued, and
the files are made when one is first needed. They are then kept, so that no later version can change a byte.
"""

from collections.abc import Sequence

from sqlalchemy import Connection

from pqnet_central.reports.files import render_files
from pqnet_central.reports.frozen import thaw
from pqnet_central.reports.packing.bundle import pack, unpack
from pqnet_central.store import reports as store
from pqnet_central.store.work import Work


def load_file(connection: Connection, work: Work, revision: int, kind: str) -> bytes | None:
    """None if no such revision was issued. Commit before handing the bytes out."""
    return load_files(connection, work, revision, [kind]).get(kind)


def load_files(
    connection: Connection, work: Work, revision: int, kinds: Sequence[str] = store.KEPT_FORMATS
) -> dict[str, bytes]:
    """`load_file` for several formats; empty if no such revision was issued."""
    kept = {kind: file for kind in kinds if (file := store.load_kept_file(connection, work, revision, kind))}
    if len(kept) == len(kinds):
        return kept
    if document := store.load_document(connection, work, revision):
        made = render_files(thaw(document), "", store.KEPT_FORMATS)
        packed, files = pack({name.lstrip("."): file for name, file in made.items()})
        if store.keep_bundle(connection, work, revision, packed):
            return {kind: kept.get(kind) or files[kind] for kind in kinds}
    bundle = store.load_bundle(connection, work, revision)
    return {kind: kept.get(kind) or unpack(bundle, kind) for kind in kinds} if bundle else kept
