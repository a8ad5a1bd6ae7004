"""Deflate (RFC 1951) whose output never changes.

zlib promises only that its output can be read: zlib-ng, which some systems have in its place, writes other
bytes. Packed reports are put together with this function, so no change to it may alter a single bit.
"""

import heapq
from collections import Counter
from functools import lru_cache

_WINDOW, _LONGEST, _KEY = 32_768, 258, 5  # bytes
_END, _LITERAL_CODES, _DISTANCE_CODES, _LONGEST_CODE = 256, 286, 30, 15

_Token = int | tuple[int, int]  # a byte, or the length and the distance of a copy


@lru_cache(maxsize=64)  # A report's files are mostly asked for just after they were packed.
def deflate(data: bytes) -> bytes:
    """One block with Huffman codes of its own. Bits are text here, in the order in which they are read."""
    tokens = [*_tokens(data), _END]
    counts, literals, distances = Counter(tokens), Counter[int]({0: 1}), Counter[int]({0: 1, 1: 1})
    for token, count in counts.items():
        if isinstance(token, int):
            literals[token] += count
        else:
            literals[_length_code(token[0])[0]] += count
            distances[_distance_code(token[1])[0]] += count
    literal_codes, distance_codes = _huffman(literals), _huffman(distances)

    def written(token: _Token) -> str:
        if isinstance(token, int):
            return literal_codes[token]
        (length, more_length), (distance, more_distance) = _length_code(token[0]), _distance_code(token[1])
        return literal_codes[length] + more_length + distance_codes[distance] + more_distance

    # The last block, of type 2, with all codes. Each code's length is given in four bits.
    header = "1" + _bits(2, 2) + _bits(_LITERAL_CODES - 257, 5) + _bits(_DISTANCE_CODES - 1, 5)
    header += _bits(19 - 4, 4) + _bits(0, 3) * 3 + _bits(4, 3) * 16
    for codes, size in ((literal_codes, _LITERAL_CODES), (distance_codes, _DISTANCE_CODES)):
        header += "".join(f"{len(codes.get(symbol, '')):04b}" for symbol in range(size))
    bits = header + "".join(map({token: written(token) for token in counts}.__getitem__, tokens))
    return int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")


def _tokens(data: bytes) -> list[_Token]:
    """Each copy is from the last token that began with the same bytes."""
    tokens: list[_Token] = []
    seen: dict[bytes, int] = {}
    at, size = 0, len(data)
    while at < size:
        key = data[at : at + _KEY]
        earlier, seen[key] = seen.get(key), at
        if earlier is None or at - earlier > _WINDOW:
            tokens.append(data[at])
            at += 1
            continue
        for most in (32, _LONGEST):
            length = min(most, size - at)
            ahead, behind = data[at : at + length], data[earlier : earlier + length]
            if ahead != behind:
                length -= ((int.from_bytes(ahead) ^ int.from_bytes(behind)).bit_length() + 7) // 8
                break
        tokens.append((length, at - earlier))
        at += length
    return tokens


def _bits(value: int, count: int) -> str:
    """The lowest `count` bits, lowest first."""
    return f"{value:016b}"[::-1][:count]


def _length_code(length: int) -> tuple[int, str]:
    """The symbol, and its extra bits."""
    if length == _LONGEST:
        return 285, ""
    extra = max((length - 3).bit_length() - 3, 0)
    return 257 + 4 * extra + (length - 3 >> extra), _bits(length - 3, extra)


def _distance_code(distance: int) -> tuple[int, str]:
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
