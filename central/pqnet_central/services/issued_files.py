"""The files of an issued report.

Few of a large network's point reports are ever opened. So their content is fixed when they are issued, and
the files are made when one is first needed. They are then kept, so that no later version can change a byte.
"""

from sqlalchemy import Connection

from pqnet_central.reports.files import render_files
from pqnet_central.reports.frozen import thaw
from pqnet_central.reports.packing.bundle import pack, unpack
from pqnet_central.store import reports as store
from pqnet_central.store.work import Work


def load_file(connection: Connection, work: Work, revision: int, kind: str) -> bytes | None:
    """None if no such revision was issued. Commit before handing the bytes out."""
    if content := store.load_kept_file(connection, work, revision, kind):
        return content
    if document := store.load_document(connection, work, revision):
        files = render_files(thaw(document), "", store.KEPT_FORMATS)
        store.keep_bundle(connection, work, revision, pack({name[1:]: each for name, each in files.items()}))
    bundle = store.load_bundle(connection, work, revision)  # Another reader may have been first.
    return bundle and unpack(bundle, kind)
