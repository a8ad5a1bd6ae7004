"""The files of an issued report.

Few of a large network's point reports are ever opened. So their content is fixed when they are issued, and a
file is made when it is first needed. It is then kept, so that no later version can change a byte of it.
"""

from functools import lru_cache

from sqlalchemy import Connection

from pqnet_central.reports.files import render_files
from pqnet_central.reports.frozen import thaw
from pqnet_central.store import reports as store
from pqnet_central.store.work import Work

# A letter asks for a report's files in turn, and HTML and PDF then share the drawn plots.
_thawed = lru_cache(maxsize=1)(thaw)


def load_file(connection: Connection, work: Work, revision: int, kind: str) -> bytes | None:
    """None if no such revision was issued. Commit before handing the bytes out."""
    if content := store.load_kept_file(connection, work, revision, kind):
        return content
    if document := store.load_document(connection, work, revision):
        [content] = render_files(_thawed(document), "", [kind]).values()
        store.keep_file(connection, work, revision, kind, content)
    return store.load_kept_file(connection, work, revision, kind)  # Another reader may have been first.
