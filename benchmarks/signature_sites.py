"""Seeded sites with known shares, in the time domain, for judging signatures. The tests share them.

Sources, followers and a compensator hang on a made-up 20 kV grid. Each point has local flicker, and its own
clock. The truth is the weighted variance of each source's own part of each voltage.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from benchmarks.location_weeks import made_up_grid
from pqnet.simulator.circuit import Circuit, Terminal
from pqnet.simulator.scenario import Load, Scenario
from pqnet_edge.flicker.signature import SignatureMeter
from pqnet_schema.network import Point
from pqnet_schema.signatures import from_text

START = datetime(2026, 1, 5, tzinfo=UTC)
VOLTS, AMPERES = 20e3 / 3**0.5, 100e6 / 3**0.5 / 20e3  # of one per unit
RATE = 100
MAINS = 50.02  # whole cycles in ten minutes
HERTZ = np.arange(300 * RATE + 1) / 600
_S = 1j * HERTZ
_LAMP = (
    _S / (_S**2 + 2 * 4.05981 * _S + 9.15494**2) * (1 + _S / 2.27979) / (1 + _S / 1.22535) / (1 + _S / 21.9)
)
WEIGHT = (np.abs(_LAMP / _LAMP[5280]) ** 2 / (1 + (HERTZ / 35) ** 12)).astype(np.float32)
RMS_AT_PST_ONE = 1.1e-3
KINDS = ("furnace", "furnace", "welder", "crusher", "compressor")
POWER_ANGLES = {"furnace": 75, "welder": 55, "crusher": 40, "compressor": 30}
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3)).astype(np.complex64)


def weighted_variance(spectrum):
    return 2 * (np.abs(spectrum) ** 2 @ WEIGHT) / (600 * RATE) ** 2


def fluctuation(kind, random, stroke=6.1):
    """The spectrum of ten minutes, with the weighted variance 1. A compressor is a tone of `stroke` hertz."""
    count = 600 * RATE
    if kind == "compressor":
        signal = np.sin(2 * np.pi * round(600 * stroke) * np.arange(count) / count)
    elif kind == "welder":
        signal = (np.arange(count) / RATE * random.uniform(1.2, 1.4) + random.random()) % 1 < 0.2
    elif kind == "crusher":
        signal = lfilter([1], [1, -1.88, 0.94], random.standard_normal(count))
    else:  # with heavy tails
        signal = lfilter([1], [1, -0.85], random.laplace(size=count))
    spectrum = (fft.rfft(np.asarray(signal, np.float32)) * ((HERTZ > 0.05) & (HERTZ < 33))).astype(
        np.complex64
    )
    return spectrum / np.float32(np.sqrt(weighted_variance(spectrum)))


@dataclass(frozen=True)
class Options:
    """`hours` is "steady" or "same"; `local` is the Pst of local flicker; `clock` is in seconds."""

    sources: int = 2
    hours: str = "steady"
    local: float = 0.4
    clock: float = 0.1
    compensator: bool = False
    impedance_known: bool = False
    phases: int = 1
    mains: int = 50


class Sites:
    """Points: a feeder for each source, a drive, a heater, perhaps a compensator, and three busbars.

    With three phases, a furnace's arcs differ and a welder hangs between two lines. Half of the local flicker
    is each phase's own, and the last busbar lies behind a Dy transformer.
    """

    def __init__(self, seed, options, intervals=144):
        random = np.random.default_rng([seed, 0])
        self.seed, self.options, self.intervals, count = seed, options, intervals, options.sources
        grid = made_up_grid(14, meshed=False, seed=seed)
        self.buses = grid.buses
        buses = [str(bus) for bus in random.permutation(14)]
        feeders = {f"source-{k}": buses[k] for k in range(count)} | {
            "drive": buses[0],
            "heater": buses[count],
        }
        feeders |= {"compensator": buses[0]} if options.compensator else {}
        supply = {"nominal_voltage": VOLTS, "nominal_frequency": options.mains}
        self.points = [Point(id=id_, bus=bus, feeder=id_, **supply) for id_, bus in feeders.items()]
        self.points += [Point(id=f"town-{k}", bus=buses[-1 - k], **supply) for k in range(3)]
        kinds = {"drive": "drive"}
        loads = [
            Load(
                bus,
                *((0.02, -2) if id_ == "compensator" else (random.uniform(2, 5), 1)),
                kinds.get(id_, "passive"),
                id_,
            )
            for id_, bus in feeders.items()
        ]
        loads += [Load(buses[-1], 2, 1, "motor")]
        circuit = Circuit(Scenario(grid.model_copy(update={"points": tuple(self.points)}), tuple(loads)))
        terminals = [Terminal(bus, id_) for id_, bus in feeders.items()]
        self._voltage, self._current = circuit.steady.voltage[circuit.point_rows], circuit.steady.current
        answers = [circuit.respond(terminals, power) for power in (1, 1j)]
        # Active or reactive power x points x feeders
        self._to_voltage = np.array([each.voltage[circuit.point_rows] for each in answers], np.complex64)
        self._to_current = np.array([each.current for each in answers], np.complex64)
        self._relative = (self._to_voltage / self._voltage[:, None]).real.astype(np.float32)
        own = np.arange(len(feeders))
        self.impedances = -(self._relative[0, own, own] + 1j * self._relative[1, own, own]) * VOLTS / AMPERES
        self.kinds = ["furnace", *random.choice(KINDS, count - 1)]
        self._angles = np.radians([POWER_ANGLES[kind] for kind in self.kinds])
        reach = np.abs(
            self._relative[0, own, own][:count] * np.cos(self._angles)
            + self._relative[1, own, own][:count] * np.sin(self._angles)
        )
        self._sizes = random.uniform(1, 2, count) * RMS_AT_PST_ONE / reach
        shift = np.arange(intervals) % 48 < 32 if options.hours == "same" else np.ones(intervals)
        self._levels = shift * random.uniform(0.8, 1, (count, intervals))
        # Each clock drifts from one offset to another in a day.
        ends = random.uniform(-options.clock, options.clock, (2, len(self.points), 1))
        self.ahead = ends[0] + (ends[1] - ends[0]) * np.arange(intervals) / max(intervals, 144)
        self._strokes = random.uniform(3, 14, count)
        self.own = np.zeros((count, len(self.points), intervals))
        self.total = np.zeros((len(self.points), intervals))

    def shares(self, during=slice(None)):
        """Sources x points, once `spectra` has run for those intervals."""
        return self.own[..., during].sum(axis=2) / self.total[:, during].sum(axis=1)

    def declared_impedance(self, row):
        """What a user would tell the meter: 5 % out."""
        return 1.05 * complex(self.impedances[row])

    def spectra(self, interval):
        """For each point, of the real and imaginary parts of its voltages and currents, by its own clock.

        Each phase is given as if it were the first: `TURNS` puts it in its place.
        """
        random, count = np.random.default_rng([self.seed, 1, interval]), self.options.sources
        sequences = self._powers(interval, random)
        buses = dict.fromkeys(point.bus for point in self.points)
        by_bus = {bus: self._local(random) for bus in buses}
        usual = self._by_phase(sequences, 0)
        for row, point in enumerate(self.points):
            # A Dy transformer turns the two sequences by 30 degrees, in opposite directions.
            power = self._by_phase(sequences, np.pi / 3) if point is self.points[-1] else usual
            local, relative = by_bus[point.bus], self._relative[:, row, :, None]
            parts = relative[0] * power[:, 0] + relative[1] * power[:, 1]
            parts[:, 0] += parts[:, count + 2 :].sum(axis=1)
            self.own[:, row, interval] = weighted_variance(parts[:, :count]).mean(axis=0)
            self.total[row, interval] = weighted_variance(parts[:, :count].sum(axis=1) + local).mean()
            follows = -1 if point.id == "drive" else 1
            voltage = np.append(self._to_voltage[:, row], self._voltage[row]) * VOLTS
            current = np.append(self._to_current[:, row], follows * self._current[row]) * AMPERES
            mixing = np.array([voltage.real, voltage.imag, current.real, current.imag], np.float32)
            late = np.exp(-2j * np.pi * HERTZ * self.ahead[row, interval]).astype(np.complex64)
            flat = power.reshape(len(power), -1, len(HERTZ)).view(np.float32)
            spectra = ((mixing[:, :-1] @ flat).view(np.complex64) + mixing[:, -1:] * local[:, None]) * late
            steady = np.array([self._voltage[row] * VOLTS, self._current[row] * AMPERES])
            spectra[..., 0] = steady.view(float) * 600 * RATE
            signals = spectra.reshape(len(power), 2, 2, -1).swapaxes(0, 1)
            yield signals[: 2 if point.feeder else 1].reshape(-1, len(HERTZ))

    def _powers(self, interval, random):
        """Positive or negative sequence x active or reactive x feeders x lines."""
        power = np.zeros((2, 2, self._relative.shape[2], len(HERTZ)), np.complex64)
        for k, (kind, angle) in enumerate(zip(self.kinds, self._angles, strict=True)):
            size = self._sizes[k] * self._levels[k, interval]
            swing = fluctuation(kind, random, self._strokes[k])
            power[0, :, k] = np.outer([np.cos(angle), np.sin(angle)], swing) * size
            if kind == "furnace":  # its active power also changes by itself
                power[0, 0, k] += 0.5 * size * fluctuation(kind, random)
            if self.options.phases == 3 and kind == "furnace":
                power[1, :, k] = [0.6 * size * fluctuation(kind, random) for _ in range(2)]
            elif self.options.phases == 3 and kind == "welder":
                power[1, :, k] = -power[0, :, k]
        if self.options.compensator:
            power[:, 1, -1] = -0.9 * power[:, 1, 0] * np.exp(-2j * np.pi * HERTZ * 0.005) / (1 + _S / 30)
        return power

    def _by_phase(self, sequences, shift):
        """Phases x active or reactive x feeders x lines."""
        positive, negative = sequences
        turns = TURNS[: self.options.phases, None, None, None].conj() * np.complex64(np.exp(1j * shift))
        return positive + turns.real * negative + turns.imag * np.stack([-negative[1], negative[0]])

    def _local(self, random):
        swings = fluctuation("furnace", random)[None]
        if self.options.phases == 3:
            swings = (swings + [fluctuation("furnace", random) for _ in range(3)]) * np.float32(0.5**0.5)
        return swings * np.float32(self.options.local * RMS_AT_PST_ONE * random.lognormal(0, 0.3))

    def _envelopes(self, spectra, rate):
        return (
            envelopes_of(spectra, rate) * np.resize(TURNS[: self.options.phases], len(spectra) // 2)[:, None]
        )

    def signatures(self):
        """By point id and interval, from envelopes: the meter's own last stage, without the waveforms."""
        found, phases = {point.id: {} for point in self.points}, self.options.phases
        meters = [
            SignatureMeter(
                rate=2 * RATE,
                phases=phases,
                channels=phases * (1 + bool(point.feeder)),
                nominal_voltage=VOLTS,
            )
            for point in self.points
        ]
        for interval in range(self.intervals):
            for row, (point, meter, spectra) in enumerate(
                zip(self.points, meters, self.spectra(interval), strict=True)
            ):
                envelopes = self._envelopes(spectra, 2 * RATE)
                for frame, block in enumerate(np.split(envelopes, 60, axis=1)):
                    meter.feed(block, 10 * frame)
                known = point.feeder and self.options.impedance_known
                signature = meter.close_interval(
                    round((START + timedelta(minutes=10 * interval)).timestamp())
                )
                text = signature.text(
                    slice(phases, 2 * phases) if point.feeder else None,
                    {},
                    self.declared_impedance(row) if known else None,
                )
                found[point.id][interval] = from_text(text)
        return found

    def waveforms(self, interval, rate):
        """For each point, ten minutes of its voltages and, if it has them, its currents."""
        mains = MAINS - 50 + self.options.mains
        for row, spectra in enumerate(self.spectra(interval)):
            late = np.complex64(np.exp(-2j * np.pi * mains * self.ahead[row].mean()))
            yield (self._envelopes(spectra, rate) * (_carrier(rate, mains) * late)).real


@cache
def _carrier(rate, mains):
    return (2**0.5 * np.exp(2j * np.pi * mains * np.arange(600 * rate) / rate)).astype(np.complex64)


def envelopes_of(spectra, rate):
    parts = fft.irfft(spectra, 600 * rate) * np.float32(rate / RATE)
    return parts[::2] + 1j * parts[1::2]
