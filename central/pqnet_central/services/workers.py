"""Run one function on many items, in this process or on several cores."""

import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import get_context, parent_process
from typing import Any, TypeVar

from sqlalchemy import Engine

from pqnet_central.store.database import connect

MOST_WORKERS = 3  # each takes about 150 MB; with the embedded database, all stay under 1 GB
_LEAST_ITEMS = 8  # for each worker; fewer are done before it has started

_Shared = TypeVar("_Shared")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_in_this_worker: list[Callable[[Any], Any]] = []


def worker_count(asked: int | None, items: int) -> int:
    """As many as were asked for; else as the cores and the items warrant."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(asked, items) if asked else min(cores, MOST_WORKERS, items // _LEAST_ITEMS), 1)


def run_each(
    function: Callable[[Engine, _Shared, _Item], _Result],
    engine: Engine,
    shared: _Shared,
    items: Sequence[_Item],
    workers: int,
) -> Iterator[tuple[_Item, _Result | None]]:
    """The results as they are ready. None stands for an item that ends its process, as for lack of memory."""
    if workers == 1:
        yield from ((item, function(engine, shared, item)) for item in items)
        return
    url = engine.url.render_as_string(hide_password=False)
    left = list(items)
    while left:
        left = yield from _in_pool(function, url, shared, left, workers)
        # One of those that were under way ended the pool. Each is tried alone to find it.
        for suspect in left[:workers]:
            if (yield from _in_pool(function, url, shared, [suspect], 1)):
                yield suspect, None
        left = left[workers:]


def _in_pool(
    function: Callable[[Engine, _Shared, _Item], _Result],
    url: str,
    shared: _Shared,
    items: Sequence[_Item],
    workers: int,
) -> Generator[tuple[_Item, _Result | None], None, list[_Item]]:
    """Returns the items that are left if a process ends."""
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _start_worker, (function, url, shared))
    done = set()
    try:
        futures = {pool.submit(_work, item): at for at, item in enumerate(items)}
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenProcessPool):
                done.add(futures[future])
                yield items[futures[future]], future.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return [item for at, item in enumerate(items) if at not in done]


def _start_worker(function: Callable[..., object], url: str, shared: object) -> None:
    """Ctrl-C is for the parent to handle. A worker ends with its parent, also when that is killed."""

    def follow_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    _in_this_worker.append(partial(function, connect(url), shared))


def _work(item: object) -> Any:
    return _in_this_worker[0](item)
