"""Text with its numbers taken out and sorted by what stands around them. Stores hold this: never change it.

A sheet's column or a plot's heights then stand together, and compress to half. In the text, a digit takes
each number's place and says where to find it.
"""

import re
from collections.abc import Iterator

_NUMBER = re.compile(rb"(\d{1,18}(?:\.\d{1,18})?)")
_LISTED, _SAME, _NEXT = b"0", b"1", b"2"  # the last two: as, and one above, the last in such a place

_Place = tuple[bytes, bytes, bytes]


def _places(texts: list[bytes]) -> Iterator[_Place]:
    """Of the numbers between `texts`. The first part tells a sheet's columns apart."""
    earlier = [b"", b"", *(text[-1:] for text in texts)]
    return zip(earlier, [text[-6:] for text in texts], [text[:2] for text in texts[1:]], strict=False)


def part_numbers(data: bytes) -> tuple[bytes, bytes]:
    """The text, and a line of numbers for each kind of place."""
    parts = _NUMBER.split(data)
    lines: dict[_Place, list[bytes]] = {}
    last: dict[_Place, bytes] = {}
    marks = []
    for place, number in zip(_places(parts[::2]), parts[1::2], strict=True):
        before, last[place] = last.get(place, b""), number
        if number == before:
            marks.append(_SAME)
        elif before.isdigit() and number == b"%d" % (int(before) + 1):
            marks.append(_NEXT)
        else:
            marks.append(_LISTED)
            lines.setdefault(place, []).append(number)
    parts[1::2] = marks
    return b"".join(parts), b"\n".join(map(b" ".join, lines.values()))


def join_numbers(text: bytes, numbers: bytes) -> bytes:
    parts, unread = re.split(rb"(\d)", text), iter(numbers.split(b"\n"))
    lines: dict[_Place, Iterator[bytes]] = {}
    last: dict[_Place, bytes] = {}
    found = []
    for place, mark in zip(_places(parts[::2]), parts[1::2], strict=True):
        if mark == _SAME:
            number = last[place]
        elif mark == _NEXT:
            number = last[place] = b"%d" % (int(last[place]) + 1)
        else:
            if place not in lines:
                lines[place] = iter(next(unread).split())
            number = last[place] = next(lines[place])
        found.append(number)
    parts[1::2] = found
    return b"".join(parts)
