"""The numbers of a PQDIF series: shared vectors, increments, scales and absolute stamps."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from pqnet_schema.pqdif.elements import DAY_ZERO, Collection, MalformedError, Value
from pqnet_schema.pqdif.ids import Physical, Tag
from pqnet_schema.pqdif.model import FloatArray

MAX_VALUES = 32_000_000  # in one observation, after increments are expanded
MAX_SHARE_CHAIN = 32
PLAIN, SCALED, INCREMENT = 1, 2, 4


class SeriesDecoder:
    """Decodes the series of one observation; a vector that many channels share is decoded once."""

    def __init__(self, instances: Sequence[Sequence[Collection]], start: datetime) -> None:
        self._instances = instances
        self._start = start - DAY_ZERO
        self._decoded: dict[tuple[int, int, float, float], FloatArray] = {}
        self.count = 0

    def values(self, instance: Collection, method: int) -> FloatArray:
        stored, scale, offset = self._resolve(instance)
        if stored is None:
            return np.empty(0)
        key = (id(stored), method, scale, offset)
        if key not in self._decoded:
            self._decoded[key] = self._decode(stored, method, scale, offset)
        return self._decoded[key]

    def spend(self, count: float) -> None:
        """Count values against the limit before memory is taken for them."""
        if self.count + count > MAX_VALUES:
            raise MalformedError(f"the observation has more than the limit of {MAX_VALUES:,} values")
        self.count += int(count)

    def _resolve(self, instance: Collection) -> tuple[Value | None, float, float]:
        """Follow shares to the vector. The nearest scale and offset on the way apply."""
        scale = offset = None
        for _ in range(MAX_SHARE_CHAIN):
            scale = instance.number(Tag.SERIES_SCALE) if scale is None else scale
            offset = instance.number(Tag.SERIES_OFFSET) if offset is None else offset
            channel = instance.integer(Tag.SERIES_SHARE_CHANNEL_IDX)
            series = instance.integer(Tag.SERIES_SHARE_SERIES_IDX)
            if channel is None or series is None:
                return instance.value(Tag.SERIES_VALUES), 1.0 if scale is None else scale, offset or 0.0
            if not (0 <= channel < len(self._instances) and 0 <= series < len(self._instances[channel])):
                raise MalformedError(
                    f"a series shares series {series} of channel {channel}, which is not there"
                )
            instance = self._instances[channel][series]
        raise MalformedError(
            f"series share each other's values in a loop, or more than {MAX_SHARE_CHAIN} deep"
        )

    def _decode(self, stored: Value, method: int, scale: float, offset: float) -> FloatArray:
        self.spend(stored.items.size)
        if stored.physical == Physical.TIMESTAMP:
            days = stored.items["day"].astype(np.float64) - self._start.days
            seconds: FloatArray = stored.items["seconds"] - (
                self._start.seconds + self._start.microseconds / 1e6
            )
            return days * 86400 + seconds
        if stored.physical == Physical.GUID:
            return np.empty(0)
        values = (np.abs(stored.items) if stored.items.dtype.kind == "c" else stored.items).astype(np.float64)
        if method & INCREMENT:
            values = self._expand(values)
        if method & SCALED:
            return values * scale + offset
        return values + offset if method & INCREMENT else values

    def _expand(self, packed: FloatArray) -> FloatArray:
        """`k, n1, step1, ...` gives n points for each of k pairs, from 0, adding the step after each."""
        if not packed.size:
            return packed
        if not 0 <= packed[0] <= (packed.size - 1) // 2:
            raise MalformedError(f"an increment series declares {packed[0]:g} rates in {packed.size} numbers")
        counts, steps = packed[1 : 1 + 2 * int(packed[0])].reshape(-1, 2).T
        if not np.all(counts >= 0):
            raise MalformedError("an increment series should have point counts of 0 or more")
        self.spend(counts.sum())
        whole = counts.astype(np.int64)
        first_values = np.cumsum(whole * steps) - whole * steps
        positions = np.arange(whole.sum()) - np.repeat(np.cumsum(whole) - whole, whole)
        expanded: FloatArray = np.repeat(first_values, whole) + positions * np.repeat(steps, whole)
        return expanded
