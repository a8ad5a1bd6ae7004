"""One way to read every kind of live source."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from threading import Event

from pqnet_edge.sources.live.config import FolderSource, LiveSource, RawSource
from pqnet_edge.sources.live.folder import read_folder
from pqnet_edge.sources.live.points import Delivery
from pqnet_edge.sources.live.process_bus import read_process_bus
from pqnet_edge.sources.live.raw import read_raw
from pqnet_edge.sources.options import RecordingOptions

__all__ = ["Delivery", "read_live"]


def read_live(
    source: LiveSource,
    points: Mapping[str, RecordingOptions],
    stop: Event,
    *,
    resume: Mapping[str, datetime] | None = None,
) -> Iterator[Delivery]:
    """Samples for each of `points`, until `stop` is set or standard input ends.

    A watched folder leaves out the files that end before a point's time in `resume`.
    """
    if isinstance(source, FolderSource):
        return read_folder(source, points, stop, resume or {})
    if isinstance(source, RawSource):
        return read_raw(source, points, stop)
    return read_process_bus(source, points, stop)
