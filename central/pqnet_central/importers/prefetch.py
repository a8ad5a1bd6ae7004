"""Work on the next pieces of a large job in threads, while the caller is busy with the one before."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")


def prefetched(
    work: Callable[[_Piece], _Result], pieces: Iterable[_Piece], threads: int = 1
) -> Generator[_Result, None, None]:
    """Like `map`, with only a few results in memory."""
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[_Result]] = deque()
        for piece in pieces:
            waiting.append(pool.submit(work, piece))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
