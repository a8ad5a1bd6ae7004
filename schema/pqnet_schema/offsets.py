"""A clock's offset as people write it: `+1h`, `-20min`, `1d 2h`, `-1:30`, or seconds."""

import re

from pqnet_schema.errors import InputError

_UNITS = {"d": 86_400, "h": 3600, "min": 60, "s": 1}
_PART = r"(\d+(?:\.\d+)?)(d|h|min|m|s)"
_LONGEST = 100 * 366 * 86_400  # a meter whose battery died may begin again in 1970


def parse_offset(given: str | float, option: str) -> float:
    """In seconds. `option` is named in the error."""
    text = "".join(str(given).lower().replace("−", "-").replace(",", ".").split())
    sign, bare = -1 if text.startswith("-") else 1, re.sub(r"^[-+]", "", text)
    if clock := re.fullmatch(r"(\d+):([0-5]\d)(?::([0-5]\d))?", bare):
        seconds = float(int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3] or 0))
    elif re.fullmatch(f"(?:{_PART})+", bare):
        seconds = sum(float(number) * _UNITS.get(unit, 60) for number, unit in re.findall(_PART, bare))
    elif not isinstance(given, str) and abs(given) <= _LONGEST:
        seconds = abs(given)
    else:
        raise InputError(f"{option} should be a length with its unit, such as +1h or -20min, not {given!r}")
    if seconds > _LONGEST:
        raise InputError(f"{option} is more than a hundred years")
    return sign * seconds


def offset_text(seconds: float) -> str:
    """The text that `parse_offset` reads back."""
    parts, left = [], abs(seconds)
    for unit, size in _UNITS.items():
        count, left = (round(left, 3), 0) if size == 1 else divmod(left, size)
        parts += [f"{count:g}{unit}"] if count else []
    return ("-" if seconds < 0 else "+") + ("".join(parts) or "0s")
