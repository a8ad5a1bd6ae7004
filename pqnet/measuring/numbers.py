"""Measured values as text."""

import math

NOT_MEASURED = "–"


def figure(value: float | None, digits: int = 4) -> str:
    """So many significant digits, with no exponent in the range that people can read."""
    if value is None or not math.isfinite(value):
        return NOT_MEASURED
    if not 1e-5 < abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def fixed(value: float | None, decimals: int = 2) -> str:
    return NOT_MEASURED if value is None or math.isnan(value) else f"{value:z.{decimals}f}"


def duration(seconds: float) -> str:
    if seconds < 1:
        return f"{figure(seconds * 1000, 3)} ms"
    if seconds < 120:
        return f"{figure(seconds, 3)} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 120 else f"{minutes // 60} h {minutes % 60} min"
