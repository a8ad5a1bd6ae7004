"""Busbars drawn from seeds, as ngspice netlists. How each is built tells who causes its flicker.

To keep ngspice's time short, everything in a circuit repeats after 12 s. One period is solved and played
three times, so the meter sees less independent signal than a real recording of that length would hold.
"""

from dataclasses import dataclass, field

import numpy as np

from tests.edge.circuits.spice import RATE, solve

PERIOD, REPEATS = 12, 3
_KNOTS = 50  # a second, of a random fluctuation
_NOISE = 2e-4  # of each channel's RMS value


@dataclass
class CircuitFeeder:
    kind: str
    role: str  # source, compensator or bystander
    lines: str  # its netlist, with @ for its number


@dataclass
class Circuit:
    kind: str
    mains: int
    hertz: float
    impedance: complex
    neutral: complex = 0
    grid: str = ""  # the netlist of a source in the grid
    feeders: list[CircuitFeeder] = field(default_factory=list)
    settling: int = 1  # seconds

    @property
    def sources(self):
        return bool(self.grid) + sum(feeder.role == "source" for feeder in self.feeders)

    def true_side(self, number):
        """None where the feeder is one of several sources."""
        if self.feeders[number].role != "source":
            return "upstream"
        return "downstream" if self.sources == 1 else None

    def waveforms(self, cache=None):
        """The voltage, and the current of each feeder."""
        numbers = range(len(self.feeders))
        waves = solve(self._netlist(numbers, self.grid), cache)
        currents = [self._played([waves[f"i(v.x{n}.v{p})"] for p in "abc"], n + 1) for n in numbers]
        return self._voltage(waves), currents

    def voltage_alone(self, number, cache=None):
        """With a steady grid, and every other feeder disconnected."""
        return self._voltage(solve(self._netlist([number], ""), cache))

    def _voltage(self, waves):
        return self._played([waves[f"v({p})"] - waves.get("v(n)", 0) for p in "abc"], 0)

    def _played(self, rows, seed):
        solved, start, fade = np.array(rows, float), self.settling * RATE, RATE // 5
        period = solved[:, start : start + PERIOD * RATE].copy()
        period[:, -fade:] += (solved[:, start - fade : start] - period[:, -fade:]) * np.linspace(0, 1, fade)
        played = np.tile(period, REPEATS)
        return played + _NOISE * played.std() * np.random.default_rng(seed).standard_normal(played.shape)

    def _netlist(self, numbers, grid):
        turn, z = 2 * np.pi * self.hertz, self.impedance
        lines = [f"* {self.kind}", ".include parts.lib", f".param w={turn:.9f}"]
        lines += [
            grid or "Vam am 0 0\nVpm pm 0 0",
            f"Xs a b c 0 am pm supply r={z.real:.5g} l={z.imag / turn:.5g}",
        ]
        if self.neutral:
            lines += [
                f"Rn n n1 {self.neutral.real:.5g}",
                f"Ln n1 0 {self.neutral.imag / turn:.5g}",
                "Rm n 0 20",
            ]
        for n in numbers:
            lines += [f"X{n} a b c a{n} b{n} c{n} ct", self.feeders[n].lines.replace("@", str(n))]
        saved = [f"v({p})" for p in "abc" + "n" * bool(self.neutral)]
        saved += [f"i(v.x{n}.v{p})" for n in numbers for p in "abc"]
        text = "\n".join(lines)
        lines += [".options method=trap"] * ("field=" in text)  # Gear's method would brake a generator
        step = 0.02 / self.hertz
        end = self.settling + PERIOD + 0.02
        return "\n".join(
            [*lines, f".save {' '.join(saved)}", f".tran {step:.4g} {end} 0 {step:.4g} uic", ".end\n"]
        )


class _Drawing:
    """Draws the parts of one circuit. Powers are parts of the supply's short-circuit power."""

    def __init__(self, kind, seed):
        self.random = np.random.default_rng(seed)
        self.between = self.random.uniform
        mains = int(self.random.choice([50, 60]))
        self.power = self.spread(5e6, 20e6)
        impedance = 400**2 / self.power * np.exp(1j * np.arctan(self.spread(2, 12)))
        self.circuit = Circuit(kind, mains, mains + self.random.integers(-1, 2) / PERIOD, complex(impedance))

    def spread(self, low, high):
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def size(self, low, high):
        return round(self.power * self.spread(low, high))

    def add(self, kind, role, *lines):
        self.circuit.feeders.append(CircuitFeeder(kind, role, "\n".join(lines)))

    def fluctuation(self, size):
        """An expression of RMS value `size`: random, from 0.5 Hz up, and falling off above a drawn corner."""
        hertz = np.fft.rfftfreq(PERIOD * _KNOTS, 1 / _KNOTS)
        spectrum = np.fft.rfft(self.random.standard_normal(PERIOD * _KNOTS))
        values = np.fft.irfft(spectrum * (hertz >= 0.5) / np.hypot(1, hertz / self.between(4, 15)))
        values = np.append(values, values[0]) * size / values.std()
        knots = ",".join(f"{n / _KNOTS:g},{value:.3g}" for n, value in enumerate(values))
        return f"pwl(time-{PERIOD}*floor(time/{PERIOD}),{knots})"

    def grid_flicker(self):
        depth = self.spread(0.0012, 0.004)
        amplitude, phase = self.fluctuation(depth), self.fluctuation(depth * self.between(0.2, 1.5))
        self.circuit.grid = f"Bam am 0 v={amplitude}\nBpm pm 0 v={phase}"

    def grid_interharmonic(self):
        beat = self.random.choice([-1, 1]) * self.random.integers(4 * PERIOD, 22 * PERIOD) / PERIOD
        depth = self.spread(0.002, 0.006)
        self.circuit.grid = f"Vam am 0 sin(0 {depth:.4f} {abs(beat):.9f} 0 0 90)\n"
        self.circuit.grid += f"Vpm pm 0 sin(0 {np.sign(beat) * depth:.4f} {abs(beat):.9f})"

    def furnace_lines(self, size):
        depth = self.between(0.08, 0.2)
        lines = [
            f"Bl@{p} l@{p} 0 v={self.fluctuation(depth)}\nXf@{p} f@{p} m@ l@{p} driven_arc s={size}"
            for p in "abc"
        ]
        return "\n".join([*lines, "Xm@ a@ b@ c@ f@a f@b f@c ct", "Rm@ m@ 0 1k"])

    def furnace(self):
        size = self.size(0.025, 0.07)
        self.add("furnace", "source", self.furnace_lines(size))
        return size

    def statcom_lines(self):
        """It cancels a part of the first furnace's reactive current, late."""
        reactive = "(i(v.xm0.va)*cos(w*time)+i(v.xm0.vb)*cos(w*time-t3)+i(v.xm0.vc)*cos(w*time+t3))/1.5"
        control = f"Bq@ 0 q@ i=-{self.between(0.3, 1):.3f}*{reactive}-v(q@)"
        return f"{control}\nCq@ q@ 0 {self.spread(0.002, 0.01):.4f}\nXc@ a@ b@ c@ q@ statcom"

    def svc_lines(self, size):
        reactive = "((v(b)-v(c))*i(v.xm0.va)+(v(c)-v(a))*i(v.xm0.vb)+(v(a)-v(b))*i(v.xm0.vc))*0.57735"
        return (
            f"Bq@ 0 q@ i={reactive}-v(q@)\nCq@ q@ 0 {self.spread(0.002, 0.005):.4f}\n"
            f"Bw@ w@ 0 v=0.5-{self.between(0.6, 1):.3f}*(v(q@)-{0.52 * size:.0f})/{size // 2}\n"
            f"Xt@ a@ b@ c@ w@ tcr q={size // 2}\nXb@ a@ b@ c@ bank q={0.75 * size:.0f} h=2.9"
        )

    def welder(self):
        every = round(self.circuit.hertz * PERIOD) / self.random.integers(8, 30)
        on = f"cycles={self.random.integers(4, 12)} every={every:.9f} after=10"
        self.add("welder", "source", f"Xw@ a@ b@ welder s={self.size(0.006, 0.02)} {on}", "Rc@ c@ 0 1meg")

    def motor_starts(self):
        self.circuit.settling = 4
        gates = [f"S@{p} {p}@ s@{p} e@ 0 gate" for p in "abc"]
        pulse = (
            f"Ve@ e@ 0 pulse(-1 1 0.5 0.1m 0.1m {self.between(0.8, 1.5):.2f} {self.random.choice([3, 4])})"
        )
        motor = f"Xn@ s@a s@b s@c machine s={self.size(0.003, 0.007)} h=0.15 rr=0.03 torque=0.8 speed=0"
        self.add("motor starts", "source", pulse, *gates, motor)

    def converter(self):
        beat = self.random.choice([-1, 1]) * self.random.integers(4 * PERIOD, 28 * PERIOD) / PERIOD
        amperes = self.size(0.003, 0.008) / 490 * max(1, abs(beat) / 10)
        wave = f"{amperes:.1f} {self.circuit.hertz + beat:.9f} 0 0"
        currents = [
            f"I@{p} {p}@ 0 sin(0 {wave} {angle})" for p, angle in zip("abc", (0, -120, 120), strict=True)
        ]
        self.add("converter", "source", self._load_line(0.04, 0.1, "0"), *currents)

    def houses(self):
        circuit = self.circuit
        circuit.impedance = complex(self.spread(0.12, 0.4) * np.exp(1j * self.between(0.25, 0.8)))
        circuit.neutral, self.power = (
            circuit.impedance * self.between(0.4, 1),
            400**2 / abs(circuit.impedance),
        )
        every = PERIOD / self.random.integers(6, 40)
        pulse = f"Ve@ e@ 0 pulse(-1 1 0.3 1m 1m {every * self.between(0.2, 0.6):.3f} {every:.9f})"
        phase, ohms = self.random.choice(list("abc")), 230**2 / self.size(0.002, 0.005)
        heater = f"S@ {phase}@ h@ e@ 0 gate\nRh@ h@ n {ohms:.1f}"
        self.add("one-phase heater", "source", self._load_line(0.002, 0.006, "n"), pulse, heater)
        self.add(
            "load", "bystander", self._load_line(0.003, 0.01, "n"), f"Rp@ b@ n {self.spread(25, 100):.0f}"
        )

    def _load_line(self, low, high, star):
        size = self.size(low, high)
        return f"Xl@ a@ b@ c@ {star} load p={size} q={size * self.between(0.1, 0.6):.0f}"

    def bystander(self, *kinds):
        kind = str(self.random.choice(kinds or ["load", "filter", "filter", "motor", "inverter"]))
        size, between = self.size(0.015, 0.05), self.between
        self.circuit.settling = max(
            self.circuit.settling, {"motor": 4, "generator": 6, "inverter": 3, "drive": 2}.get(kind, 1)
        )
        tuning = self.random.choice([1.95, 2.9, 3.8, 4.7])
        parts = {
            "load": f"0 load p={size} q={size * between(0.1, 0.6):.0f}",
            "filter": f"{'ctype' if tuning < 2 and between() < 0.5 else 'bank'} q={size // 2} h={tuning}",
            "motor": f"machine s={size} torque={between(0.05, 0.9):.2f} xs={between(0.14, 0.22):.3f}",
            "generator": f"machine s={size} field={between(1.55, 1.9):.2f} xm=1.6"
            f" xs={between(0.12, 0.22):.3f} rr=0.01 h={between(1, 3):.2f} torque={-between(0.3, 0.7):.2f}",
            "inverter": f"inverter s={size} p={size * self.spread(0.04, 0.9):.0f} gain={between(5, 22):.1f}"
            f" lag={self.spread(0.08, 0.6):.3f}",
            "drive": f"drive s={size // 2} p={size * between(0.05, 0.4):.0f}",
        }
        self.add(kind, "bystander", f"Xo@ a@ b@ c@ {parts[kind]}")


def _furnace_beside_statcom(d):
    d.furnace()
    d.add("STATCOM", "compensator", d.statcom_lines())


def _furnace_beside_svc(d):
    d.add("SVC", "compensator", d.svc_lines(d.furnace()))


def _compensated_plant(d):
    d.add("compensated plant", "source", d.furnace_lines(d.size(0.04, 0.07)), d.statcom_lines())
    d.bystander("load", "filter")


KINDS = {
    "furnace": lambda d: (d.furnace(), d.bystander()),
    "furnace beside a STATCOM": _furnace_beside_statcom,
    "furnace beside an SVC": _furnace_beside_svc,
    "plant with its own STATCOM": _compensated_plant,
    "two sources": lambda d: (d.furnace(), d.grid_flicker() if d.between() < 0.5 else d.furnace()),
    "welder": lambda d: (d.welder(), d.bystander("load", "filter")),
    "motor starts": lambda d: (d.motor_starts(), d.bystander("load", "filter")),
    "interharmonic source": lambda d: (d.converter(), d.bystander("load", "filter", "motor")),
    "one-phase load with a neutral": lambda d: d.houses(),
    "grid flicker, inverter": lambda d: (d.grid_flicker(), d.bystander("inverter")),
    "grid flicker, machine": lambda d: (d.grid_flicker(), d.bystander("motor", "generator", "generator")),
    "grid flicker, filter or drive": lambda d: (d.grid_flicker(), d.bystander("filter", "drive")),
    "grid interharmonic": lambda d: (d.grid_interharmonic(), d.bystander()),
}


def draw(seed):
    """The kinds take turns."""
    kind = list(KINDS)[seed % len(KINDS)]
    drawing = _Drawing(kind, seed)
    KINDS[kind](drawing)
    return drawing.circuit
