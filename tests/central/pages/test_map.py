"""The overview's map: its geometry, and that it loads tiles only from a server that was configured."""

import re

import pytest

from pqnet_central.api.pages.map import network_map
from pqnet_central.api.settings import ApiSettings, MapTiles
from pqnet_central.reports.network.verdicts import PointResult
from pqnet_schema.errors import InputError
from pqnet_schema.network import Network
from tests.central.pages.client import fetched

TILES = "https://tiles.invalid/{z}/{x}/{y}.png"


def drawn(places, verdicts, tiles=None):
    buses = [
        {"id": f"b{n}", "kv": 0.4, "latitude": north, "longitude": east}
        for n, (north, east) in enumerate(places)
    ]
    points = [{"id": f"p{n}", "nominal_voltage": 230, "bus": f"b{n}"} for n in range(len(places))]
    network = Network.model_validate({"bus": buses, "point": points})
    results = [PointResult(*each) for each in zip(network.points, verdicts, strict=True)]
    return network_map(network, results, lambda here: "", tiles, branches=True)


def test_a_kilometre_north_is_as_long_as_a_kilometre_east_and_as_the_scale_says():
    # A degree of latitude is 111.3 km on the projection's sphere; at 60° one of longitude is half that.
    found = drawn([(60, 10), (60.01, 10), (60, 10.02), (None, None)], ["pass"] * 4)
    east, north, origin = found.marks
    assert origin.y - north.y == pytest.approx(east.x - origin.x, rel=0.002)
    assert (found.scale, found.unplaced) == (
        (pytest.approx((east.x - origin.x) * 200 / 1113.2, rel=0.002), "200 m"),
        1,
    )


def test_points_in_one_place_share_the_worst_verdict_and_lie_on_the_right_tile():
    found = drawn([(0.001, 0.001)] * 2, ["pass", "fail"], MapTiles(TILES, "https://tiles.invalid"))
    (mark,) = found.marks
    assert (mark.tone, mark.label) == ("bad", "p1 +1")
    under = [
        address for x, y, size, address in found.tiles if x <= mark.x < x + size and y <= mark.y < y + size
    ]
    assert under == ["https://tiles.invalid/16/32768/32767.png"], "just north-east of the world's middle"


def test_only_a_configured_server_is_named_and_allowed(workbench, monkeypatch):
    def overview():
        answer = fetched(workbench.engine, "/")
        return set(re.findall(r"https?://[\w.]+", answer.text)), answer.headers["content-security-policy"]

    hosts, policy = overview()
    assert (hosts, "img-src 'self' data:;" in policy, "script-src" in policy) == (set(), True, False)
    monkeypatch.setenv("PQNET_MAP_TILES", TILES)
    hosts, policy = overview()
    assert (hosts, "img-src 'self' data: https://tiles.invalid;" in policy) == (
        {"https://tiles.invalid"},
        True,
    )
    for wrong in (
        "tiles.invalid/{z}/{x}/{y}",
        "https://a;script-src */{z}/{x}/{y}",
        "https://tiles.invalid/{z}",
    ):
        monkeypatch.setenv("PQNET_MAP_TILES", wrong)
        with pytest.raises(InputError, match="must look like"):
            ApiSettings()
