"""Rice codes for many rows of small integers at once. Each row becomes one byte string.

A value v is folded to n = 2 v, or -2 v - 1 if it is negative. Each group of 16 values has a parameter k. The
string holds the parameters, four bits each; then each group's k low bits, plane by plane; and last the
rest of each value as that many zeros and a one. The lowest bit or plane always comes first.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

GROUP = 16
_PLANE_BYTES = GROUP // 8
_BYTES_OF_TWO_GROUPS = bytes(_PLANE_BYTES * (pair % 16 + pair // 16) for pair in range(256))


def pack(values: NDArray[np.int16]) -> list[bytes]:
    """`values` are strings x an even number of groups x 16, and under 2 ** 14 in size."""
    count = len(values)
    folded = (values << 1) ^ (values >> 15)
    widths = np.log2(np.maximum(folded.mean(axis=2) + 0.4, 1)).astype(np.uint8)
    planes = np.arange(widths.max(initial=0), dtype=np.int16)
    low = np.packbits((folded[:, :, None] >> planes[:, None] & 1).astype(bool), bitorder="little")
    kept = low.reshape(*widths.shape, len(planes), _PLANE_BYTES)[planes < widths[..., None]].tobytes()
    ends = np.cumsum(widths.sum(axis=1, dtype=int) * _PLANE_BYTES).tolist()
    ones = np.cumsum((folded >> widths[..., None]).reshape(count, -1) + 1, axis=1) - 1
    bits = np.zeros((count, ones.max(initial=0) + 1), bool)
    bits[np.arange(count)[:, None], ones] = True
    high, parameters = np.packbits(bits, axis=1, bitorder="little"), widths[:, ::2] | widths[:, 1::2] << 4
    return [
        own.tobytes() + kept[start:end] + unary.tobytes().rstrip(b"\0")
        for own, start, end, unary in zip(parameters, [0, *ends], ends, high, strict=False)
    ]


def is_whole(string: bytes, groups: int) -> bool:
    """Whether `unpack` can read it."""
    unary = string[_unary_start(string, groups) :]
    return int.from_bytes(unary).bit_count() == groups * GROUP and unary[-1] != 0


def unpack(strings: Sequence[bytes], groups: int) -> NDArray[np.int32]:
    """Strings x groups x 16."""
    count, starts = len(strings), [_unary_start(each, groups) for each in strings]
    pairs = _joined([each[: groups // 2] for each in strings]).reshape(count, -1)
    widths = np.stack([pairs & 15, pairs >> 4], axis=2).reshape(count, groups)
    unary = [each[start:] for each, start in zip(strings, starts, strict=True)]
    ones = np.flatnonzero(np.unpackbits(_joined(unary), bitorder="little").view(bool)).astype(np.int32)
    before = 8 * np.cumsum([0, *map(len, unary[:-1])], dtype=np.int32)[:, None] - 1
    folded = (np.diff(ones.reshape(count, -1), prepend=before) - 1).reshape(count, groups, GROUP)
    folded <<= widths[..., None]
    present = np.arange(widths.max()) < widths[..., None]
    planes = np.zeros(present.shape, "<u2")
    low = [each[groups // 2 : start] for each, start in zip(strings, starts, strict=True)]
    planes[present] = _joined(low).view("<u2")
    for index, plane in enumerate(np.moveaxis(planes, 2, 0).copy()):
        bits = np.unpackbits(plane.view(np.uint8), bitorder="little").reshape(folded.shape)
        folded |= bits.astype(np.int32) << index
    return np.asarray((folded >> 1) ^ -(folded & 1))


def _unary_start(string: bytes, groups: int) -> int:
    return groups // 2 + sum(string[: groups // 2].translate(_BYTES_OF_TWO_GROUPS))


def _joined(strings: Sequence[bytes]) -> NDArray[np.uint8]:
    return np.frombuffer(b"".join(strings), np.uint8)
