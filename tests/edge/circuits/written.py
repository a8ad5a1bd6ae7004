"""The circuits under cases/. A comment line in each says what a meter there would be connected to:

*meter NAME ct=X1 [bus=a,b,c] [lines=abc] [neutral=n] [z=R,X] [phases=1] [wiring=three_wire] [currents=2,3,1]

`background=emf` or `background=rerun` says where the voltage without the feeder comes from: the supply's EMF,
or a run with the feeder disconnected. `alone=PARAM` is the parameter to zero for the true emission.
"""

import re
from functools import cache
from pathlib import Path

import numpy as np

import pqnet
from tests.edge.circuits.spice import CACHE, RATE, solve, true_pst

CASES = Path(__file__).with_name("cases")
_SETTLING = 5  # seconds
_DEFAULTS = {"bus": "a,b,c", "lines": "abc", "z": "0.003,0.0157", "phases": "3"}


@cache
def _solved(netlist):
    return solve(netlist, CACHE)


def meter_names(case):
    return re.findall(r"(?m)^\*meter (\S+)", (CASES / f"{case}.cir").read_text("utf-8"))


class Point:
    def __init__(self, case, name):
        self._netlist = (CASES / f"{case}.cir").read_text("utf-8")
        pairs = re.search(rf"(?m)^\*meter {re.escape(name)} (.*)", self._netlist)[1].split()
        self._meter = meter = _DEFAULTS | dict(pair.split("=") for pair in pairs)
        self.impedance = complex(*map(float, meter["z"].split(",")))
        self.voltage, waves = self._voltage(self._netlist, meter["bus"]), _solved(self._netlist)
        self.current = self._settled([waves[f"i(v.{meter['ct'].lower()}.v{p})"] for p in meter["lines"]])

    def measure(self, **options):
        meter = self._meter
        if "wiring" in meter:
            options |= {"wiring": meter["wiring"], "nominal_voltage": 400}
        if "currents" in meter:
            options["current_wiring"] = meter["currents"]
        return pqnet.measure(self.voltage, self.current, rate=RATE, **{"nominal_voltage": 230} | options)

    def true_background(self):
        if self._meter["background"] == "emf":
            return true_pst(self._voltage(self._netlist, "xs.a0,xs.b0,xs.c0"))
        bare = re.sub(rf"(?m)^({self._meter['ct']}) \S+ \S+ \S+", r"\1 0 0 0", self._netlist)
        return true_pst(self._voltage(bare, self._meter["bus"]))

    def true_emission(self):
        alone = re.sub(rf"(?m)^(\.param.*\b{self._meter['alone']})=\S+", r"\1=0", self._netlist)
        return true_pst(self._voltage(alone, self._meter["bus"]))

    def _voltage(self, netlist, bus):
        waves = _solved(netlist)
        neutral = waves.get(f"v({self._meter.get('neutral')})", 0)
        voltage = np.array([waves[f"v({node})"] - neutral for node in bus.split(",")])
        if self._meter.get("wiring") == "three_wire":
            voltage -= np.roll(voltage, -1, axis=0)
        return self._settled(voltage)

    def _settled(self, rows):
        return np.array(rows, float)[: int(self._meter["phases"]), _SETTLING * RATE :]
