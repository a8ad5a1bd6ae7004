"""Deflate (RFC 1951) whose output never changes.

zlib promises only that its output can be read: zlib-ng, which some systems have in its place, writes other
bytes. Packed reports are put together with this function, so no change to it may alter a single bit.
"""

import heapq
from collections import Counter
from collections.abc import Callable
from functools import cache

_WINDOW, _LONGEST, _KEY = 32_768, 258, 5  # bytes
_END, _LITERAL_CODES, _DISTANCE_CODES, _LONGEST_CODE = 256, 286, 30, 15


def deflate(data: bytes) -> bytes:
    """One block with Huffman codes of its own. Bits are text here, in the order in which they are read."""
    firsts, distances = _tokens(data)
    counts = Counter(firsts) + Counter([0, _END])
    literal_codes, literal_bits = _coded(counts, _literal_symbol)
    distance_codes, distance_bits = _coded(Counter([1, 2, *filter(None, distances)]), _distance_symbol)
    distance_bits[0] = ""
    # The last block, of type 2, with all codes. Each code's length is given in four bits.
    header = "1" + _bits(2, 2) + _bits(_LITERAL_CODES - 257, 5) + _bits(_DISTANCE_CODES - 1, 5)
    header += _bits(19 - 4, 4) + _bits(0, 3) * 3 + _bits(4, 3) * 16
    for codes, size in ((literal_codes, _LITERAL_CODES), (distance_codes, _DISTANCE_CODES)):
        header += "".join(f"{len(codes.get(symbol, '')):04b}" for symbol in range(size))
    body = map(str.__add__, map(literal_bits.__getitem__, firsts), map(distance_bits.__getitem__, distances))
    bits = header + "".join(body) + literal_bits[_END]
    return int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")


def _tokens(data: bytes) -> tuple[list[int], list[int]]:
    """Each is a byte and 0, or `_END` plus a length, and the distance to copy that from.

    A copy is from the last token that began with the same bytes.
    """
    firsts, distances, seen = list[int](), list[int](), dict[bytes, int]()
    at, size, number = 0, len(data), int.from_bytes
    while at < size:
        key = data[at : at + _KEY]
        distance, seen[key] = at - seen.get(key, -_WINDOW - 1), at
        if distance > _WINDOW:
            firsts.append(data[at])
            distances.append(0)
            at += 1
            continue
        for most in (32, _LONGEST):
            length = len(ahead := data[at : at + most])
            if differing := number(ahead) ^ number(data[at - distance : at - distance + length]):
                length -= (differing.bit_length() + 7) // 8
                break
        firsts.append(_END + length)
        distances.append(distance)
        at += length
    return firsts, distances


def _coded(
    counts: Counter[int], symbol_of: Callable[[int], tuple[int, str]]
) -> tuple[dict[int, str], dict[int, str]]:
    """The code of each symbol, and all the bits of each value that was counted."""
    symbols, totals = {value: symbol_of(value) for value in counts}, Counter[int]()
    for value, count in counts.items():
        totals[symbols[value][0]] += count
    codes = _huffman(totals)
    return codes, {value: codes[symbol] + extra for value, (symbol, extra) in symbols.items()}


def _bits(value: int, count: int) -> str:
    """The lowest `count` bits, lowest first."""
    return f"{value:016b}"[::-1][:count]


def _literal_symbol(first: int) -> tuple[int, str]:
    """The symbol, and its extra bits."""
    if (length := first - _END) <= 0:
        return first, ""
    if length == _LONGEST:
        return 285, ""
    extra = max((length - 3).bit_length() - 3, 0)
    return 257 + 4 * extra + (length - 3 >> extra), _bits(length - 3, extra)


@cache
def _distance_symbol(distance: int) -> tuple[int, str]:
    extra = max((distance - 1).bit_length() - 2, 0)
    return 2 * extra + (distance - 1 >> extra), _bits(distance - 1, extra)


def _huffman(counts: dict[int, int]) -> dict[int, str]:
    """The canonical code of each symbol; there are at least two."""
    lengths = Counter[int]()
    trees = sorted((count, [symbol]) for symbol, count in counts.items())
    while len(trees) > 1:
        (count, symbols), (other_count, others) = heapq.heappop(trees), heapq.heappop(trees)
        lengths.update(symbols + others)
        heapq.heappush(trees, (count + other_count, symbols + others))
    if max(lengths.values()) > _LONGEST_CODE:
        return _huffman({symbol: count // 4 + 1 for symbol, count in counts.items()})
    codes, taken = {}, 0
    for length, symbol in sorted((length, symbol) for symbol, length in lengths.items()):
        codes[symbol] = f"{taken:0{_LONGEST_CODE}b}"[:length]
        taken += 1 << _LONGEST_CODE - length
    return codes
