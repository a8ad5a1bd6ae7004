"""What equipment should ride through: the ITIC and SEMI F47 curves."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf, isinf, log

from pqnet_central.rules.model import Status

Corners = tuple[tuple[float, float], ...]
"""(seconds, % of nominal) in rising time, joined by straight lines on a logarithmic time axis."""


@dataclass(frozen=True)
class ToleranceCurve:
    name: str
    status: Status
    lower: Corners
    upper: Corners = ()

    def is_outside(self, seconds: float, percent: float) -> bool:
        """Whether equipment built to this curve may trip. An event on the curve is inside."""
        floor, ceiling = _level(self.lower, seconds), _level(self.upper, seconds)
        return (floor is not None and percent < floor) or (ceiling is not None and percent > ceiling)


def _level(corners: Corners, seconds: float) -> float | None:
    """The boundary at a duration, taking the earlier side of a step; None before it begins."""
    for (start, first), (end, last) in pairwise(corners):
        if start < seconds <= end:
            return first if isinf(end) else first + (last - first) * log(seconds / start) / log(end / start)
    return None


ITIC = ToleranceCurve(
    "ITIC",
    "two sources",
    lower=((0.02, 0), (0.02, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (inf, 90)),
    upper=((1 / 6000, 500), (0.001, 200), (0.003, 140), (0.003, 120), (0.5, 120), (0.5, 110), (inf, 110)),
)

# 50 % for 0.2 s and 70 % for 0.5 s are required and are in two publications. The rest of the curve is the
# recommended ride-through, with one cycle taken as 20 ms.
SEMI_F47 = ToleranceCurve(
    "SEMI F47",
    "one source",
    lower=((0.02, 0), (0.02, 50), (0.2, 50), (0.2, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (inf, 90)),
)

CURVES = (ITIC, SEMI_F47)
