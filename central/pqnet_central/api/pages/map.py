"""The overview's map: a mark for each bus with coordinates, in the colour of its worst verdict.

It is drawn in the Web Mercator projection, so that a tile server's pictures fit under it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pqnet_central.api.settings import MapTiles
from pqnet_central.reports.network.verdicts import PointResult, worst_first
from pqnet_central.reports.text import listed
from pqnet_central.reports.wording import VERDICTS
from pqnet_schema.network import Bus, Network

WIDTH, HEIGHT = 720, 400
_MARGIN_X, _MARGIN_Y = 90, 36
_TILE = 256  # pixels
_MOST_ZOOM = 16  # about 2 m a pixel
_MOST_LATITUDE = 85.05  # where the projection's square ends
_EQUATOR_METRES = 40_075_017
_MOST_NAMED = 30
_LETTER_WIDTH, _LINE_HEIGHT, _LONGEST_LABEL = 7, 15, 24


@dataclass(frozen=True)
class Mark:
    x: float
    y: float
    tone: str
    title: str
    link: str
    label: str


@dataclass(frozen=True)
class NetworkMap:
    """In pixels from the top left. `tiles` are a corner, a size and an address each."""

    marks: list[Mark]
    lines: list[tuple[float, ...]]
    tiles: list[tuple[float, float, float, str]]
    scale: tuple[float, str]
    unplaced: int
    credit: str
    size: tuple[int, int] = (WIDTH, HEIGHT)

    @property
    def radius(self) -> int:
        return 9 if len(self.marks) <= _MOST_NAMED else 4


def _projected(bus: Bus) -> tuple[float, float] | None:
    """On a world that is 1 wide and 1 high."""
    if bus.latitude is None or bus.longitude is None:
        return None
    latitude = math.radians(max(-_MOST_LATITUDE, min(bus.latitude, _MOST_LATITUDE)))
    return 0.5 + bus.longitude / 360, 0.5 - math.asinh(math.tan(latitude)) / math.tau


def network_map(
    network: Network,
    results: Sequence[PointResult],
    link: Callable[[Sequence[PointResult]], str],
    tiles: MapTiles | None,
    *,
    branches: bool,
) -> NetworkMap | None:
    """Fitted to these results' points; None if none has coordinates. Points in one place share a mark."""
    places = {bus.id: place for bus in network.buses if (place := _projected(bus))}
    at: dict[tuple[float, float], list[PointResult]] = {}
    for result in worst_first(results):
        if result.point.bus and result.point.bus in places:
            at.setdefault(places[result.point.bus], []).append(result)
    if not at:
        return None
    xs, ys = zip(*at, strict=True)
    fill = max((max(xs) - min(xs)) / (WIDTH - 2 * _MARGIN_X), (max(ys) - min(ys)) / (HEIGHT - 2 * _MARGIN_Y))
    world = 1 / max(fill, 1 / (_TILE * 2**_MOST_ZOOM))
    middle = (max(xs) + min(xs)) / 2, (max(ys) + min(ys)) / 2
    left, top = middle[0] * world - WIDTH / 2, middle[1] * world - HEIGHT / 2

    def pixel(place: tuple[float, float]) -> tuple[float, float]:
        return round(place[0] * world - left, 1), round(place[1] * world - top, 1)

    marks: list[Mark] = []
    for place, here in at.items():
        (x, y), names = (
            pixel(place),
            [f"{each.point.id}: {VERDICTS[each.verdict][0].lower()}" for each in here],
        )
        label = _label(here, x, y, marks) if len(at) <= _MOST_NAMED else ""
        marks.append(Mark(x, y, VERDICTS[here[0].verdict][1], listed(names), link(here), label))
    ends = [(places.get(each.from_bus), places.get(each.to_bus)) for each in network.branches if branches]
    return NetworkMap(
        marks=marks[::-1],  # The worst is drawn last, on top.
        lines=[(*pixel(one), *pixel(other)) for one, other in ends if one and other],
        tiles=_tiles(tiles, world, left, top) if tiles else [],
        scale=_scale(_EQUATOR_METRES / world / math.cosh(math.tau * (0.5 - middle[1]))),
        unplaced=len(results) - sum(map(len, at.values())),
        credit=tiles.credit if tiles else "",
    )


def _label(here: Sequence[PointResult], x: float, y: float, earlier: Sequence[Mark]) -> str:
    """Left off where it would run into that of a worse point."""
    name = here[0].point.id
    label = (
        name[:_LONGEST_LABEL] + "…" * (len(name) > _LONGEST_LABEL) + f" +{len(here) - 1}" * (len(here) > 1)
    )
    crowded = any(
        abs(each.y - y) < _LINE_HEIGHT
        and 2 * abs(each.x - x) < _LETTER_WIDTH * (len(label) + len(each.label))
        for each in earlier
        if each.label
    )
    return "" if crowded else label


def _tiles(server: MapTiles, world: float, left: float, top: float) -> list[tuple[float, float, float, str]]:
    zoom = max(round(math.log2(world / _TILE)), 0)
    count = 2**zoom
    size = world / count
    return [
        (x * size - left, y * size - top, size, server.address(zoom, x % count, y))
        for x in range(math.floor(left / size), math.ceil((left + WIDTH) / size))
        for y in range(max(math.floor(top / size), 0), min(math.ceil((top + HEIGHT) / size), count))
    ]


def _scale(metres_a_pixel: float) -> tuple[float, str]:
    """A round distance that takes up to a fifth of the width: its pixels, and its words."""
    most = metres_a_pixel * WIDTH / 5
    decade = 10.0 ** math.floor(math.log10(most))
    metres = max(digit * decade for digit in (1, 2, 5) if digit * decade <= most)
    return round(metres / metres_a_pixel, 1), f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
