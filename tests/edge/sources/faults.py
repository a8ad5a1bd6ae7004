"""One known fault, written in drawn recorder layouts, and a check of what is measured from it."""

from dataclasses import dataclass

import numpy as np

import pqnet
from pqnet_schema.errors import InputError
from tests.edge.sources import files

RESIDUAL = 0.6  # of the faulted phase
LOAD_AMPERES, LOAD_ANGLE = 400, 0.4
SYSTEMS = {50: (20e3, 110e3, 220e3, 400e3), 60: (13.8e3, 69e3, 230e3, 500e3)}
PHASE_NAMES = (
    "VA,VB,VC,IA,IB,IC", "UL1,UL2,UL3,IL1,IL2,IL3", "V_R,V_Y,V_B,I_R,I_Y,I_B",
    "LINE Van,LINE Vbn,LINE Vcn,LINE Ia,LINE Ib,LINE Ic", "V1 Freq,V2 Freq,V3 Freq,I1 Freq,I2 Freq,I3 Freq",
    "Tensão A,Tensão B,Tensão C,Corrente A,Corrente B,Corrente C",
)  # fmt: skip
LINE_NAMES = ("Uab,Ubc,Uca,Ia,Ib,Ic", "U21,U32,U13,I1,I2,I3", "VAB,VBC,VAC,IA,IB,IC")
LAYOUTS = ("comtrade", "comtrade", "secondary", "line voltages", "csv", "bare csv", "tdms", "cev", "pcap")


@dataclass(frozen=True)
class Fault:
    """A fault from phase A to earth. Then the line is opened and rings down, and may be closed again."""

    hertz: float = 60
    volts: float = 305e3
    begins: float = 0.2
    lasts: float = 0.05
    ring_hertz: float = 47
    decay_seconds: float = 1
    recloses: float = np.inf
    fifth: float = 0  # harmonic, as a part of the fundamental

    def waves(self, times):
        opens = self.begins + self.lasts
        voltage = self.volts * np.exp(-2j * np.pi * np.arange(3) / 3)[:, None] * np.ones(times.size)
        current = voltage / self.volts * LOAD_AMPERES * np.exp(-1j * LOAD_ANGLE)
        faulted, is_open = (
            (times >= self.begins) & (times < opens),
            (times >= opens) & (times < self.recloses),
        )
        voltage[0, faulted] *= RESIDUAL
        current[0, faulted] += -10j * LOAD_AMPERES
        voltage[:, is_open] *= np.exp(-(times[is_open] - opens) / self.decay_seconds)
        turns = np.where(is_open, self.hertz * opens + self.ring_hertz * (times - opens), self.hertz * times)
        wave = np.vstack([voltage, current * ~is_open]) * np.exp(2j * np.pi * turns)
        return np.sqrt(2) * (wave.imag + self.fifth * np.abs(wave) * np.sin(5 * np.angle(wave)))


def outcome(folder, seed):
    """`right`, `refused` or what was misread; and what was drawn."""
    random = np.random.default_rng(seed)

    def pick(choices):
        return choices[random.integers(len(choices))]

    mains, layout = pick((50, 60)), pick(LAYOUTS)
    nominal = pick(SYSTEMS[mains]) / np.sqrt(3)
    fault = Fault(
        hertz=round(mains + random.uniform(-0.2, 0.2), 2),
        volts=nominal * random.uniform(0.985, 1.04),
        begins=random.uniform(0.06, 0.5),
        lasts=random.uniform(0.05, 0.12),
        ring_hertz=mains * random.uniform(0.6, 1),
        decay_seconds=random.uniform(0.1, 2),
        recloses=pick((np.inf, np.inf, 1.2)),
        fifth=0 if layout == "cev" else random.uniform(0, 0.03),
    )
    per_cycle = pick((4, 16, 32))
    rate = {"cev": per_cycle * fault.hertz, "pcap": 80 * mains}.get(layout) or pick((1000, 1920, 2400, 4000))
    values = fault.waves(np.arange(round(random.uniform(1.4, 2.5) * rate)) / rate)
    values += random.normal(0, 5e-4, values.shape) * np.repeat([fault.volts, LOAD_AMPERES], 3)[:, None]
    names, level = pick(LINE_NAMES if layout == "line voltages" else PHASE_NAMES).split(","), fault.volts
    if layout == "line voltages":
        values[:3] -= np.roll(values[:3], -1, axis=0)
        values[2] *= -1 if names[2] == "VAC" else 1
        nominal, level = nominal * np.sqrt(3), level * np.sqrt(3)
    order = pick(([0, 1, 2, 3, 4, 5], [3, 4, 5, 0, 1, 2], [0, 3, 1, 4, 2, 5]))
    path, names, units = folder / f"{seed}.cfg", [names[n] for n in order], ["VVVAAA"[n] for n in order]
    if layout == "cev":
        files.write_cev(
            path, values, per_cycle=per_cycle, hertz=fault.hertz, trigger=int(fault.begins * rate)
        )
    elif layout == "pcap":
        files.write_capture(path, files.sv_frames(values, rate=rate, per_frame=8))
    elif layout == "tdms":
        files.write_tdms(path, {"line": values}, rate)
    elif layout.endswith("csv"):
        header = ",".join(["Time", *names]) if layout == "csv" else ""
        path = path.with_suffix(".csv")
        path.write_text(files.csv_text(values[order], header=header, rate=rate), encoding="utf-8")
    else:
        ratio, data_type = 1000 if layout == "secondary" else 1, pick(("ASCII", "BINARY", "FLOAT32"))
        files.write_comtrade(
            path, values[order] / ratio, rate=rate, names=names, units=units, data_type=data_type,
            ratings=f"{ratio},1,S", hertz=mains, trigger=pick((0, fault.begins + 0.01)),
        )  # fmt: skip
    try:
        (measured,) = pqnet.measure_files(path)
    except InputError:
        return "refused", (layout, fault)
    wrong = [name for name, holds in _checks(measured, fault, mains, nominal, level, layout) if not holds]
    return ", ".join(wrong) or "right", (layout, fault)


def half_cycles(measured):
    """Seconds from the recording's start to each window's end, and Urms(1/2); both phases x windows."""
    series, start = measured.trace.half_cycles, measured.source.start
    return series.seconds - (start.timestamp() if start and series.seconds.max() > 1e6 else 0), series.values


def _checks(measured, fault, mains, nominal, level, layout):
    source, (seconds, rms) = measured.source, half_cycles(measured)
    yield "frequency", source.nominal_frequency == mains
    yield "nominal voltage", abs(source.nominal_voltage / nominal - 1) < 0.001
    yield "currents", len(source.current_channels) == 3
    steady = (seconds < fault.begins - 0.005) | (seconds > fault.recloses + 0.05)
    yield "level", steady.any() and np.abs(rms[steady] / level - 1).max() < 0.01
    yield "no swell", all(event.kind != "swell" for event in measured.events)
    start = source.start.timestamp() if source.start else 0
    begins = min((event.start.timestamp() - start for event in measured.events), default=np.inf)
    yield "start of the dip", -0.005 < begins - fault.begins < 1.6 / mains
    # Of a fault to earth, two line voltages keep |0.6 - a| / √3.
    residual = np.sqrt((RESIDUAL**2 + RESIDUAL + 1) / 3) if layout == "line voltages" else RESIDUAL
    during = rms[(seconds > fault.begins) & (seconds < fault.begins + fault.lasts)]
    yield "residual voltage", abs(during.min() / level - residual) < 0.02
