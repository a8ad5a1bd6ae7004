"""Seeded weeks of Pst on an OpenDSS circuit, the network file that goes with each, and the truth."""

import csv
import os
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from benchmarks.location_opendss.circuits import REAL_FEEDERS, Circuit
from benchmarks.location_weeks import from_phases
from pqnet_schema.network import Network

TRENDS = Path(os.environ.get("PQNET_TEST_DATA") or Path(__file__).parents[3] / "shared" / "data") / "trends"
INTERVALS = 1008
SLOT = np.arange(INTERVALS)
HOUR, DAY = SLOT % 144 / 6, SLOT // 144
NIGHT = (HOUR < 6) | (HOUR >= 22)
MONITORS = {"ieee118": 30, "ieee30": 13, "cigre": 8, "ieee123": 14, "epri5": 14, "epri7": 14}
FEEDERS = ("ieee123", *REAL_FEEDERS)  # radial, at one voltage, with one-phase laterals
BOUNDARY = {"ieee118": ("12", "49", "80"), "ieee30": ("b2", "b8"), "cigre": ("n0",)}  # ties to a neighbour
ANGLES = {"furnace": 70, "shift": 50, "batch": 60, "wind": 20}  # of the fluctuating power, in degrees
ANGLE_SCATTER = 12
SOURCES = (1, 2, 3, 1, 2, 0)  # in successive seeds
LEAST_SEEN, MOST_OWN = 0.7, 5  # a source's Pst at some monitor, and at its own bus
THREE_PHASE = ((1, 0), (2, 0), (3, 0))
MOTORS = (0.25, 0.75)


@dataclass(frozen=True)
class Setting:
    """How a week differs from the control: balanced sources, static loads, the network as drawn."""

    motors: tuple | None = None  # the range of their rating, as a part of each load's MVA
    capacitors: bool = False
    unbalanced: bool = False  # sources between two phases, or from phase to neutral at low voltage
    one_phase: float = 0  # the part of the monitors that have one phase only
    regulated: str = ""  # "statcom" or "generators"
    switching: str = ""  # "line", "generator" or "night"
    local: str = ""  # the background at the lowest voltage level: "heavy" or "real"
    shifts: bool = False  # all sources keep the same hours
    outside: bool = False  # the first source is in a neighbouring network
    monitors: tuple | None = None  # the range of their number
    mobile: bool = False  # most monitors are moved in the middle of the week
    error: str = ""  # in the file: "tenfold" or "missing"
    exponent: int = 2

    def applies(self, grid):
        meshed = self.regulated == "generators" or self.switching == "generator" or self.error == "missing"
        if self.local == "real" and not TRENDS.exists():
            return False
        if grid in FEEDERS:
            return not (meshed or self.motors or self.capacitors or self.outside or self.local) and (
                self.switching != "line"
            )
        if grid == "ieee118":
            return not self.local or bool(self.monitors)
        return grid != "cigre" or not meshed


_SEVERAL = {"unbalanced": True, "one_phase": 0.25, "switching": "night", "shifts": True, "monitors": (4, 8)}
TABLE = {
    "Control": Setting(),
    "Unbalanced sources, half the monitors on one phase": Setting(unbalanced=True, one_phase=0.5),
    "A line switched": Setting(switching="line"),
    "Weak at night": Setting(switching="night"),
    "Real local flicker": Setting(local="real"),
    "A source outside": Setting(outside=True),
    "A branch missing": Setting(error="missing"),
    "Most of these together": Setting(motors=MOTORS, capacitors=True, local="heavy", **_SEVERAL),
}
SETTINGS = TABLE | {
    "Several of these, on a feeder": Setting(**_SEVERAL),
    "Cubic sum": Setting(exponent=3),
    "Motors": Setting(motors=MOTORS),
    "Capacitors": Setting(capacitors=True),
    "A STATCOM": Setting(regulated="statcom"),
    "Regulating generators": Setting(regulated="generators"),
    "A generator off": Setting(switching="generator"),
    "Heavy-tailed local flicker": Setting(local="heavy"),
    "Same shifts": Setting(shifts=True),
    "4 to 8 monitors": Setting(monitors=(4, 8)),
    "Monitors moved midweek": Setting(mobile=True),
    "An impedance wrong tenfold": Setting(error="tenfold"),
}


@dataclass(frozen=True)
class TrueSource:
    """`right` are the buses that count as a right answer. The dictionaries are by point."""

    bus: str
    right: list
    shares: dict
    plt95_without: dict


@dataclass(frozen=True)
class Case:
    """`pst` is points x intervals x phases. The monitors at the buses `local` have flicker of their own."""

    network: Network
    pst: np.ndarray
    sources: list
    local: list

    @property
    def observations(self):
        return from_phases(self.network.points, self.pst)


@dataclass(frozen=True)
class _Load:
    """A source: it draws `size` VA over these `pairs` of phases."""

    bus: str
    kind: str
    pairs: tuple
    size: float


def week(grid, setting, seed):
    """Sources give Pst 1 to 3 at their bus, or more if no monitor would see LEAST_SEEN."""
    circuit = _circuit(grid, setting.motors, setting.capacitors, setting.outside)
    # Three streams, so that rows with the same seed have the same sources as far as they can.
    random, other, errors = (np.random.default_rng([seed, k]) for k in range(3))
    sites, points, measured = _monitors(circuit, setting, random, other)
    regulators = _regulators(circuit, setting, points)
    loads = []
    while len(loads) < SOURCES[seed % len(SOURCES)]:
        loads += _draw_load(circuit, setting, sites, points, measured, regulators, loads, random)
    focus = next((load.bus for load in loads if load.bus != "outside"), points[0])
    states = [(circuit.normal, SLOT >= 0)]
    if setting.switching:
        states.append(_second_state(circuit, setting, focus, other))

    parts = np.zeros((len(loads), *measured.shape))
    for part, load in zip(parts, loads, strict=True):
        level = _activity(load.kind, random, setting.shifts)
        level *= load.size / np.quantile(level[level > 0], 0.95)
        for state, when in states:
            felt = _felt(state, load.bus, load.pairs, ANGLES[load.kind], points, regulators)
            part[:, when] = (felt[:, None] * level[when, None]) ** setting.exponent
    local = [bus for bus in points if setting.local and bus.endswith(("-mv", "-lv"))]
    total = parts.sum(axis=0) + _background(setting, points, local, random, other) ** setting.exponent
    gain = random.uniform(0.98, 1.02, (len(points), 1, 1))
    pst = total ** (1 / setting.exponent) * gain * random.normal(1, 0.02, (len(points), INTERVALS, 1))
    pst = np.where(measured, np.maximum(pst, 0.01).round(3), np.nan)
    sources = [
        _truth(circuit, load, points, part + 0 * pst, total + 0 * pst, setting.exponent)
        for part, load in zip(parts, loads, strict=True)
    ]
    return Case(_network_file(circuit, setting, points, focus, errors), pst, sources, local)


@lru_cache(maxsize=1)  # OpenDSS holds one circuit
def _circuit(grid, motors, capacitors, outside):
    ties = BOUNDARY[grid] if outside else ()
    if ties and grid == "ieee118":
        buses = Circuit(grid).buses
        ties = [next(bus for bus in buses if bus.startswith(f"{number}_")) for number in ties]
    return Circuit(grid, motors=motors, capacitors=capacitors, outside=tuple(ties))


def _monitors(circuit, setting, random, other):
    """The buses that may hold a source, those with a monitor, and points x intervals x phases: measured."""
    sites = [bus for bus in circuit.buses if circuit.kv[bus] != 1]  # not a transformer's star point
    count = MONITORS[circuit.grid]
    if setting.monitors:
        count = other.integers(setting.monitors[0], setting.monitors[1] + 1)
        if circuit.grid == "ieee118":  # a few monitors watch a district, not the whole grid
            centre = other.choice(sites)
            sites = sorted(sites, key=lambda bus: circuit.hops(centre, bus))[:40]
    points = [str(bus) for bus in random.permutation(sites)[:count]]
    present = np.ones((count, INTERVALS), bool)
    if setting.mobile:  # a quarter stay; the other sites are visited in two turns
        present[:] = (np.arange(count) % 2 == 1)[:, None] == (other.integers(350, 650) > SLOT)
        present[: max(2, count // 4)] = True
    phases = np.array([[phase in circuit.normal.phases(bus) for phase in (1, 2, 3)] for bus in points])
    for row in np.flatnonzero(other.random(count) < setting.one_phase):
        phases[row] = np.arange(3) == other.choice(np.flatnonzero(phases[row]))
    return sites, points, phases[:, None] & present[..., None]


def _regulators(circuit, setting, points):
    """By bus: the part of its own change of voltage that a regulator cancels."""
    if setting.regulated == "generators":
        return {bus: 0.4 for name, (bus, _) in circuit.infeeds.items() if name != "source"}
    able = [bus for bus in points if circuit.kv[bus] > 1 and len(circuit.normal.phases(bus)) == 3]
    return dict.fromkeys(able[:1], 0.5) if setting.regulated else {}


def _draw_load(circuit, setting, sites, points, measured, regulators, earlier, random):
    """One more source, or none if the draw is not usable."""
    bus, kind = str(random.choice(sites)), str(random.choice(list(ANGLES)))
    pst, pick = random.uniform(1, 3), random.integers(3)
    has = circuit.normal.phases(bus)
    if setting.outside and not earlier:
        bus, has = "outside", [1, 2, 3]
    taken = [load.bus for load in earlier] + list(regulators) * (setting.regulated == "statcom")
    if bus in taken or (not setting.unbalanced and len(has) < 3):
        return []
    one, two = has[pick % len(has)], has[(pick + 1) % len(has)]
    pairs = ((one, 0 if circuit.kv[bus] < 1 or one == two else two),) if setting.unbalanced else THREE_PHASE
    reach = _felt(circuit.normal, bus, pairs, ANGLES[kind], [*points, bus], regulators)
    seen = np.sqrt(np.nanmean(np.where(measured.any(axis=1), reach[:-1], np.nan) ** 2, axis=1)).max()
    own = np.nanmax(reach[-1])
    size = max(pst / own, LEAST_SEEN / seen)
    return [_Load(bus, kind, pairs, size)] if size * own <= MOST_OWN or bus == "outside" else []


def _felt(state, bus, pairs, angle, watched, regulators):
    """The RMS of dV/V per VA at each watched bus and phase, after the regulators have answered with vars."""
    held = list(regulators)
    nodes = 3**0.5 * np.array([-1, 0, 0, 0, 0, 1])  # Gauss-Hermite
    turns = np.exp(-1j * np.radians(angle + ANGLE_SCATTER * nodes))
    change = (state.relative(state.step(bus, pairs), watched + held)[..., None] * turns).real
    if held:
        steps = [state.relative(state.step(each, THREE_PHASE), watched + held).imag for each in held]
        by_vars = np.stack(steps, axis=2)
        own, error = by_vars[len(watched) :].mean(axis=1), change[len(watched) :].mean(axis=1)
        parts = np.array(list(regulators.values()))
        change -= by_vars @ np.linalg.solve(own + np.diag(own.diagonal() * (1 - parts) / parts), error)
    return np.sqrt((change[: len(watched)] ** 2).mean(axis=2))


def _drift(random, memory):
    """Unit normal noise that forgets over this many intervals."""
    kernel = np.exp(-np.arange(6 * memory) / memory)
    noise = random.normal(size=INTERVALS - 1 + len(kernel))
    return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")


def _activity(kind, random, shifts):
    level = np.exp(0.2 * _drift(random, 3))
    if shifts:  # the same hours, but each with its own level and short pauses
        return level * (~NIGHT & (DAY < 5)) * (random.random(INTERVALS) > 0.05)
    if kind == "furnace":
        heats = [np.repeat([1, 0.4, 0], random.integers([3, 1, 1], [6, 4, 3])) for _ in range(220)]
        return level * np.concatenate(heats)[:INTERVALS] * (random.integers(7) != DAY)
    if kind == "shift":
        start, hours = random.uniform(5, 9), random.choice([8, 10, 16])
        working = ((HOUR - start) % 24 < hours) * (random.integers(5, 7) > DAY)
        return level * working * (_drift(random, 2) > -1)
    if kind == "batch":
        return level * (_drift(random, 10) > random.uniform(-0.3, 0.7))
    return level * np.clip(0.5 + 0.4 * _drift(random, 60), 0, 1)


def _background(setting, points, local, random, other):
    daily = 1 + 0.2 * np.sin((HOUR - 8) * np.pi / 12)
    level = random.uniform(0.06, 0.15, (len(points), 1)) * daily
    background = (level * random.lognormal(0, 0.2, level.shape))[..., None] * np.ones(3)
    starts = other.permutation([(0, day) for day in range(7)] + [(1, day) for day in range(18)])
    for bus, (site, day) in zip(local, starts, strict=False):
        if setting.local == "real":
            days = _real_sites()[site]
            own = days[(day + np.arange(7)) % len(days)].reshape(INTERVALS, 3)
        else:
            own = daily * np.exp(0.35 * _drift(other, 4) + 0.2 * other.standard_t(4, INTERVALS))
            own = own[:, None] * other.lognormal(0, 0.15, (INTERVALS, 3))
            own *= other.uniform(0.2, 0.8) / np.quantile(own, 0.95)
        background[points.index(bus)] = own
    return background


@cache
def _real_sites():
    """Whole days of Pst (days x 144 x 3) at two unrelated low-voltage transformers; flagged rows are NaN."""
    sites = []
    for file, skip, first, clock in (
        ("sonel-csv/DabrowaTrafo.csv", 11, "Pst L1 inst [---]", 7),
        ("winpq-csv/OchotnicaTrafo.csv", 0, "'Pst_UL1'", 0),
    ):
        lines = (TRENDS / file).read_text("utf-8", errors="replace").splitlines()
        header, *rows = csv.reader(lines[skip:], delimiter=";")
        at, days = [x.strip() for x in header].index(first), {}
        for row in rows:
            if len(row) > at + 2 and row[at].strip() and "X" not in row[2]:
                hour, minute = map(int, row[clock + 1].split(":")[:2])
                day = days.setdefault(row[clock], np.full((144, 3), np.nan))
                day[6 * hour + minute // 10] = [float(x.replace(",", ".")) for x in row[at : at + 3]]
        sites.append(np.array(list(days.values())[1:-1]))
    return sites


def _near(circuit, bus, ends, random):
    """One of the three elements that are nearest to a bus; `ends` gives each one's buses."""
    names = sorted(random.permutation(list(ends)), key=lambda k: min(circuit.hops(bus, b) for b in ends[k]))
    return str(random.choice(names[:3]))


def _second_state(circuit, setting, focus, random):
    """The circuit's other state, and the intervals in which it holds."""
    start = random.integers(100, 600)
    days = (start <= SLOT) & (start + random.integers(200, 400) > SLOT)
    if setting.switching == "night":  # every infeed has two thirds of its short-circuit power
        ratings = circuit.ratings.items()
        state = circuit.state(
            *([f"edit vsource.{k} baseMVA={mva / f}" for k, mva in ratings] for f in (1.5, 1))
        )
        state.volts = circuit.normal.volts  # the regulators keep the voltages
        return state, NIGHT
    closed = []
    if setting.switching == "generator":
        large = {k: [bus] for k, (bus, z) in circuit.infeeds.items() if abs(z) < 0.5 and k != "source"}
        out = "vsource." + _near(circuit, focus, large, random)
    elif circuit.grid == "cigre":  # the open point moves
        moves = [("l3-8", "l14-8"), ("l7-8", "l6-7"), ("l9-10", "l11-4"), ("l4-5", "l6-7")]
        out, *closed = (f"line.{name}" for name in moves[random.integers(len(moves))])
    else:
        out = _near(circuit, focus, {k: circuit.branches[k][:2] for k in circuit.meshed}, random)
    edits = [[f"{out}.enabled={not on}", *(f"{k}.enabled={on}" for k in closed)] for on in (True, False)]
    return circuit.state(*edits), days


def _network_file(circuit, setting, points, focus, random):
    """Every R and X is wrong by up to 10 %. It has no vector groups, and no phases but a real feeder's."""
    branches = dict(circuit.branches)

    def off(z):
        r, x = random.uniform(0.9, 1.1, 2)
        return {"r_pu": float(f"{z.real * r:.5g}"), "x_pu": float(f"{z.imag * x:.5g}")}

    def phases(*ends):
        declared = circuit.grid in REAL_FEEDERS
        fewest = min(map(circuit.normal.phases, ends), key=len)
        return {"phases": "".join(map(str, fewest))} if declared and len(fewest) < 3 else {}

    if setting.error:
        names = circuit.meshed if setting.error == "missing" else branches
        name = _near(circuit, focus, {k: branches[k][:2] for k in names}, random)
        if setting.error == "missing":
            del branches[name]
        else:
            branches[name] = *branches[name][:2], branches[name][2] * random.choice([0.1, 10])
    volts = {bus: round(circuit.kv[bus] * 1000 / 3**0.5) for bus in points}
    return Network.model_validate(
        {
            "bus": [{"id": bus, "kv": circuit.kv[bus]} for bus in circuit.buses],
            "branch": [
                {"id": k, "from": a, "to": b, **off(z), **phases(a, b)} for k, (a, b, z) in branches.items()
            ],
            "infeed": [{"bus": bus, **off(z)} for bus, z in circuit.infeeds.values()],
            "point": [{"id": f"at-{bus}", "bus": bus, "nominal_voltage": volts[bus]} for bus in points],
        }
    )


def _truth(circuit, load, points, part, total, exponent):
    """`part` and `total` are of Pst ** exponent, and NaN where nothing is measured."""
    names = [f"at-{bus}" for bus in points]
    shares = np.nansum(part, axis=(1, 2)) / np.nansum(total, axis=(1, 2))
    without = [_plt95(rest ** (1 / exponent)) for rest in total - part]
    ties = [bus for name, (bus, _) in circuit.infeeds.items() if name.startswith("tie")]
    return TrueSource(
        load.bus,
        ties if load.bus == "outside" else [load.bus],
        dict(zip(names, shares, strict=True)),
        dict(zip(names, without, strict=True)),
    )


def _plt95(pst):
    """Of the worst phase, over the two-hour periods without gaps."""
    plt = np.mean(pst.reshape(84, 12, 3) ** 3, axis=1) ** (1 / 3)
    return max(np.quantile(x[np.isfinite(x)], 0.95) for x in plt.T if np.isfinite(x).any())
