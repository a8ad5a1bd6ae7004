"""A buffer that holds the recent part of an endless series."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class SlidingBuffer:
    """Rows of values addressed by their number in the whole series; `data[:, 0]` is number `start`."""

    def __init__(self, rows: int, dtype: DTypeLike, start: int = 0) -> None:
        self.data: NDArray[Any] = np.zeros((rows, 0), dtype)
        self.start = self.end = start

    def extend(self, count: int) -> int:
        """Make room for `count` more values and return where in `data` they go."""
        offset = self.end - self.start
        if offset + count > self.data.shape[1]:
            grown = np.zeros((len(self.data), (offset + count) * 5 // 4), self.data.dtype)
            grown[:, :offset] = self.data[:, :offset]
            self.data = grown
        self.end += count
        return offset

    def append(self, values: NDArray[Any]) -> None:
        offset = self.extend(values.shape[1])
        self.data[:, offset : offset + values.shape[1]] = values

    def view(self, first: int, end: int) -> NDArray[Any]:
        if not self.start <= first <= end <= self.end:
            raise IndexError(
                f"values {first} to {end} asked of a buffer that holds {self.start} to {self.end}"
            )
        return self.data[:, first - self.start : end - self.start]

    def drop_before(self, first: int) -> None:
        first = min(first, self.end)
        if first > self.start:
            kept, moved = self.end - first, first - self.start
            # Row by row, numpy moves long rows without a temporary copy.
            for rows in self.data if kept > 2000 else [self.data]:
                rows[..., :kept] = rows[..., moved : moved + kept]
            self.start = first
