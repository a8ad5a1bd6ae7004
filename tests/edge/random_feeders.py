"""Seeded random feeders whose flicker has a known side."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from pqnet_edge.flicker.weighting import weighting_response
from pqnet_edge.meter.meter import measure
from tests.edge import feeder_circuits as circuits

SIDES = ("upstream", "downstream", "both")
LOAD_KINDS = {
    "impedance": circuits.impedance_load,
    "constant power": circuits.constant_power,
    "motor": circuits.motor,
}
_SECONDS, _RATE = 60, 3200
_WEIGHTED_RMS_AT_PST_1 = 0.00125  # of a sinusoidal modulation


@dataclass
class Trial:
    waveforms: list
    impedance: complex

    def measure(self, **options):
        return measure(*self.waveforms, rate=_RATE, nominal_voltage=circuits.VOLTS, **options).summary


def flicker_power_direction(record):
    """Axelberg's reading, turned round on an exporting feeder."""
    return "downstream" if record.flicker_power_total * sum(record.active_power) < 0 else "upstream"


def _fluctuation(random):
    """Like a furnace, a compressor or a welder; periodic in the trial's length, with a mean of zero."""
    hertz = round(np.exp(random.uniform(np.log(1), np.log(25))) * _SECONDS) / _SECONDS
    shapes = (
        partial(circuits.noise, _SECONDS, random.integers(1 << 30), high=random.uniform(8, 25)),
        partial(circuits.sine, _SECONDS, hertz),
        partial(circuits.pulses, _SECONDS, _SECONDS / random.integers(20, 150), random.uniform(0.2, 0.5)),
    )
    shape = shapes[random.integers(3)]()
    return shape - shape.mean()


def _weighted_rms(feeder):
    size = np.abs(feeder.voltage[0])
    gains = weighting_response(fft.rfftfreq(size.size, 1 / circuits.RATE), 230, 50)
    return fft.irfft(fft.rfft(size / size.mean()) * gains).std()


def random_trial(side, kind, seed):
    """Each source alone makes a Pst of about 0.5 to 2; where there are two, they make the same."""
    random = np.random.default_rng(seed)
    supply = random.uniform(0.02, 0.07) * np.exp(
        1j * np.arctan(np.exp(random.uniform(np.log(0.5), np.log(20))))
    )
    if kind == "motor":
        power = np.exp(1j * np.arccos(random.uniform(0.75, 0.92)))
    else:
        power = np.exp(1j * random.uniform(-np.arccos(0.8), np.arccos(0.7)))
        power *= -1 if kind == "constant power" and random.random() < 0.3 else 1
    base = LOAD_KINDS[kind](random.uniform(0.3, 0.8) * power)
    source = _fluctuation(random) * np.exp(1j * random.uniform(-0.8, 0.8))
    own = _fluctuation(random) * np.exp(1j * random.uniform(0.3, 1.4))
    feeder = partial(
        circuits.Feeder,
        _SECONDS,
        supply=supply,
        phases=random.choice([1, 3, 3]),
        inductive=random.random() < 0.5,
        unbalance=random.uniform(0, 0.03) * np.exp(2j * np.pi * random.random()),
        offset=random.uniform(-0.1, 0.1) + 0.02 * circuits.sine(_SECONDS, 1 / 40),
    )
    wanted = random.uniform(0.5, 2) * _WEIGHTED_RMS_AT_PST_1
    source *= 1e-3 * wanted / _weighted_rms(feeder([base], 1e-3 * source))
    own *= 1e-2 * wanted / _weighted_rms(feeder([base, circuits.impedance_load(1e-2 * own)]))
    loads = [base] if side == "upstream" else [base, circuits.impedance_load(own)]
    waveforms = feeder(loads, 0.0 if side == "downstream" else source).waveforms(
        _RATE, harmonics=random.uniform(0, 0.06), noise_level=random.uniform(0, 0.001), seed=seed
    )
    return Trial(waveforms, supply * circuits.OHMS)
