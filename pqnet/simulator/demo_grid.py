"""The demo's network: an invented 132 kV ring with four 33 kV substations and three flicker sources.

The steelworks and the wind farm have monitors on their feeders. The quarry has none.
"""

from dataclasses import replace

import numpy as np

from pqnet.simulator.habits import HABITS
from pqnet.simulator.scenario import Fault, FlickerSource, Load, Scenario
from pqnet_schema.network import Network

_DAY = 86400
# id, kV, substation, latitude, longitude
_BUSES = (
    ("northgate-132", 132, "Northgate", 53.62, -1.42),
    ("steelworks-132", 132, "Steelworks", 53.55, -1.22),
    ("harbour-132", 132, "Harbour", 53.41, -1.15),
    ("southfield-132", 132, "Southfield", 53.31, -1.38),
    ("city-132", 132, "City", 53.46, -1.44),
    ("westmoor-132", 132, "Westmoor", 53.47, -1.68),
    ("harbour-33", 33, "Harbour", 53.405, -1.12),
    ("city-33", 33, "City", 53.45, -1.41),
    ("westmoor-33", 33, "Westmoor", 53.46, -1.71),
    ("quarry-33", 33, "Quarry", 53.39, -1.8),
    ("dale-33", 33, "Dale", 53.33, -1.68),
    ("southfield-33", 33, "Southfield", 53.3, -1.42),
)
# from, to, R and X in per unit on 100 MVA
_BRANCHES = (
    ("northgate-132", "steelworks-132", 0.008, 0.04),
    ("steelworks-132", "harbour-132", 0.01, 0.05),
    ("harbour-132", "southfield-132", 0.01, 0.05),
    ("southfield-132", "city-132", 0.009, 0.045),
    ("city-132", "northgate-132", 0.009, 0.045),
    ("northgate-132", "westmoor-132", 0.014, 0.07),
    ("westmoor-132", "city-132", 0.012, 0.06),
    ("harbour-132", "harbour-33", 0.008, 0.2),
    ("city-132", "city-33", 0.005, 0.14),
    ("westmoor-132", "westmoor-33", 0.01, 0.25),
    ("southfield-132", "southfield-33", 0.01, 0.25),
    ("westmoor-33", "quarry-33", 0.12, 0.3),
    ("quarry-33", "dale-33", 0.12, 0.3),
    ("dale-33", "southfield-33", 0.2, 0.5),
)
# id, bus, what its current transformers measure, load type, rules
_POINTS: tuple[tuple[str, str, dict[str, str], str, str], ...] = (
    ("steelworks-furnace", "steelworks-132", {"feeder": "furnace"}, "arc furnace", "iec61000-3-7"),
    (
        "northgate-line",
        "northgate-132",
        {"branch": "northgate-132/steelworks-132"},
        "transmission",
        "en50160",
    ),
    ("southfield-busbar", "southfield-132", {}, "transmission", "iec61000-3-7"),
    ("harbour-drives", "harbour-33", {"feeder": "cranes"}, "industry", "en50160"),
    ("city-homes", "city-33", {"feeder": "homes"}, "residential", "en50160"),
    ("westmoor-line", "westmoor-33", {"branch": "westmoor-33/quarry-33"}, "rural", "en50160"),
    ("dale-village", "dale-33", {"feeder": "village"}, "residential", "en50160"),
    ("southfield-wind", "southfield-33", {"feeder": "wind farm"}, "wind farm", "en50160"),
)
_LOADS = (
    Load("harbour-33", 9, 2, "drive", "cranes"),
    Load("harbour-33", 5, 2, "motor"),
    Load("city-33", 25, 6, feeder="homes"),
    Load("westmoor-33", 6, 1.5),
    Load("dale-33", 3, 0.7, feeder="village"),
    Load("southfield-33", 8, 2),
    Load("steelworks-132", 8, -12, feeder="furnace"),
    Load("southfield-33", 0.2, 0.1, feeder="wind farm"),
)
_SOURCES = (
    FlickerSource("steelworks-132", "furnace", pst=2.0, mw=60, mvar=35, feeder="furnace"),
    FlickerSource("quarry-33", "crusher", pst=1.9, mw=3, mvar=1.5),
    FlickerSource("southfield-33", "wind", pst=0.7, mw=-18, mvar=1, feeder="wind farm"),
)
_FAULTS = (
    Fault("harbour-132", after=1.39 * _DAY, duration=0.12, x_pu=0.05),
    Fault("dale-33", after=3.61 * _DAY, duration=0.45, x_pu=0.1, feeder="village"),
    Fault("westmoor-132", after=5.23 * _DAY, duration=0.09, x_pu=0.03),
)


def demo_scenario() -> Scenario:
    kv = {bus[0]: bus[1] for bus in _BUSES}
    network = {
        "bus": [
            dict(zip(("id", "kv", "substation", "latitude", "longitude"), b, strict=True)) for b in _BUSES
        ],
        "branch": [{"id": f"{a}/{b}", "from": a, "to": b, "r_pu": r, "x_pu": x} for a, b, r, x in _BRANCHES],
        "infeed": [
            {"bus": "northgate-132", "r_pu": 0.002, "x_pu": 0.025},
            {"bus": "southfield-132", "r_pu": 0.003, "x_pu": 0.035},
        ],
        "point": [
            {"id": name, "bus": bus, "nominal_voltage": round(kv[bus] * 1000 / 3**0.5), **measures}
            | {"load_type": load_type, "rules": rules}
            for name, bus, measures, load_type, rules in _POINTS
        ],
    }
    return Scenario(Network.model_validate(network), _LOADS, _SOURCES, _FAULTS)


def two_furnace_scenario() -> Scenario:
    """The same with a foundry at Southfield, whose furnace melts in step with the steelworks'.

    Pst alone sees one source in the two. Their flicker signatures tell them apart.
    """
    scenario = demo_scenario()
    melts = tuple(HABITS["furnace"](np.arange(7 * 144) / 6, np.random.default_rng(0)))
    foundry = FlickerSource("southfield-132", "furnace", pst=1.1, mw=25, mvar=12, feeder="furnace")
    steelworks, *others = scenario.sources
    first, *points = scenario.network.points
    metered = first.model_copy(update={"id": "southfield-furnace", "bus": foundry.bus})
    return replace(
        scenario,
        network=scenario.network.model_copy(update={"points": (first, metered, *points)}),
        loads=(*scenario.loads, Load(foundry.bus, 3, -5, feeder="furnace")),
        sources=(replace(steelworks, schedule=melts), replace(foundry, schedule=melts), *others),
    )
