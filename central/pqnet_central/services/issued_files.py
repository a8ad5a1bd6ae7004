"""The files of an issued report.

Few of a large network's point reports are ever opened. So their content is fixed when they are issued, and
the files are made when one is first needed. They are then kept, so that no later version can change a byte.
"""

from collections.abc import Sequence

from sqlalchemy import Connection

from pqnet_central.reports.document import Document
from pqnet_central.reports.files import render_files
from pqnet_central.reports.frozen import thaw
from pqnet_central.reports.packing.bundle import pack, unpack
from pqnet_central.store import reports as store
from pqnet_central.store.work import Work
from pqnet_schema.errors import InputError


def load_file(connection: Connection, work: Work, revision: int, kind: str) -> bytes | None:
    """None if no such revision was issued. Commit before handing the bytes out."""
    return load_files(connection, work, revision, [kind]).get(kind)


def load_files(
    connection: Connection, work: Work, revision: int, kinds: Sequence[str] = store.KEPT_FORMATS
) -> dict[str, bytes]:
    """`load_file` for several formats; empty if no such revision was issued."""
    kept = _kept(connection, work, revision, kinds)
    if len(kept) == len(kinds):
        return kept
    made: dict[str, bytes] = {}
    if frozen := store.load_document(connection, work, revision):
        document = thaw(frozen)
        try:
            bundle, files = pack(_rendered(document, store.KEPT_FORMATS))
        except InputError:
            # A wrong setting of the PDF's fonts must not keep the other formats from their readers.
            for kind, content in _rendered(document, kinds).items():
                store.keep_file(connection, work, revision, kind, content)
        else:
            made = files if store.keep_bundle(connection, work, revision, bundle) else {}
        kept = _kept(connection, work, revision, kinds)  # Another reader may have been first.
    if not made and (stored := store.load_bundle(connection, work, revision)):
        made = {kind: unpack(stored, kind) for kind in kinds if kind not in kept}
    return {kind: file for kind in kinds if (file := kept.get(kind) or made.get(kind))}


def _kept(connection: Connection, work: Work, revision: int, kinds: Sequence[str]) -> dict[str, bytes]:
    return {kind: file for kind in kinds if (file := store.load_kept_file(connection, work, revision, kind))}


def _rendered(document: Document, kinds: Sequence[str]) -> dict[str, bytes]:
    return {name.lstrip("."): file for name, file in render_files(document, "", kinds).items()}
