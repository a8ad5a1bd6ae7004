"""A thread beside a worker's process, for jobs that wait for another's server."""

import logging
import threading
from collections.abc import Callable, Iterable

from pqnet_central.store.work import Work

_log = logging.getLogger(__name__)


class BackgroundRunner:
    """Runs one job's items in turn. What it has not begun when the process ends is still due."""

    def __init__(self, run: Callable[[Work], None]) -> None:
        self._run = run
        self._waiting: dict[Work, None] = {}  # an ordered set: the scheduler offers an item in every round
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def add(self, items: Iterable[Work]) -> None:
        with self._lock:
            self._waiting.update(dict.fromkeys(items))
            if self._thread is None:
                self._thread = threading.Thread(target=self._work_off, daemon=True)
                self._thread.start()

    def finish(self, seconds: float) -> None:
        """Give the item under way some time to end, and begin no other."""
        with self._lock:
            self._waiting.clear()
            thread = self._thread
        if thread:
            thread.join(seconds)

    def _work_off(self) -> None:
        while work := self._next():
            try:
                self._run(work)
            except Exception:
                _log.exception("%s stays due", work)
            with self._lock:
                self._waiting.pop(work, None)

    def _next(self) -> Work | None:
        with self._lock:
            if not self._waiting:
                self._thread = None
            return next(iter(self._waiting), None)
