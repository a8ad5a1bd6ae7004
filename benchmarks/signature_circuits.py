"""Which feeders signatures name, in the busbars that ngspice solves for `benchmarks.drawn_circuits`.

python -m benchmarks.signature_circuits [--circuits 52] [--first-seed 13000] [--cache FOLDER]

A circuit repeats after 12 s. Its envelopes fill an hour, and go to the meter's signature stage.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import fft

from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_edge.flicker.signature import SignatureMeter
from pqnet_schema.network import Point
from pqnet_schema.signatures import from_text
from tests.edge.circuits.drawn import PERIOD, draw
from tests.edge.circuits.spice import RATE

ENVELOPE_RATE, INTERVALS, SIDEBANDS = 200, 6, 40


def envelopes(circuit, cache):
    """Ten minutes of the voltages and of each feeder's currents."""
    voltage, currents = circuit.waveforms(cache)
    spectrum = fft.rfft(np.vstack([voltage, *currents])[:, : PERIOD * RATE]) / (PERIOD * RATE)
    lines = np.arange(-SIDEBANDS * PERIOD, SIDEBANDS * PERIOD + 1)
    shifted = np.zeros((len(spectrum), PERIOD * ENVELOPE_RATE), np.complex64)
    shifted[:, lines] = np.sqrt(2) * spectrum[:, round(circuit.hertz * PERIOD) + lines]
    return np.tile(fft.ifft(shifted, norm="forward"), 600 // PERIOD)


def named_feeders(circuit, cache):
    """Their numbers, without the supply impedance and with it."""
    signals, closed = envelopes(circuit, cache), []
    meter = SignatureMeter(rate=ENVELOPE_RATE, phases=3, channels=len(signals), nominal_voltage=230)
    for interval in range(INTERVALS):
        for frame, block in enumerate(np.split(signals, 60, axis=1)):
            meter.feed(block, 10 * frame)
        closed.append(meter.close_interval(600 * interval))
    site = {"nominal_voltage": 230, "nominal_frequency": circuit.mains}
    points = [Point(id=str(number), bus="busbar", **site) for number in range(len(circuit.feeders))]
    for impedance in (None, circuit.impedance):

        def load(point, impedance=impedance):
            rows = slice(3 + 3 * int(point.id), 6 + 3 * int(point.id))
            return {at: from_text(each.text(rows, {}, impedance)) for at, each in enumerate(closed)}

        yield {int(each.feeder) for each in measure_shares(points, load, INTERVALS).sources if each.feeder}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--circuits", type=int, default=52)
    parser.add_argument("--first-seed", type=int, default=13000)
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    counts = Counter()
    for seed in range(options.first_seed, options.first_seed + options.circuits):
        circuit = draw(seed)
        try:
            ways = dict(zip(("unknown", "declared"), named_feeders(circuit, options.cache), strict=True))
        except ArithmeticError:
            print(f"Seed {seed}, {circuit.kind}: ngspice found no solution")
            continue
        for number, feeder in enumerate(circuit.feeders):
            counts.update([feeder.role, *((feeder.role, way) for way in ways if number in ways[way])])
            if wrong := [way for way in ways if (number in ways[way]) != (feeder.role == "source")]:
                print(f"Seed {seed}, {circuit.kind}: wrong on {feeder.kind} (impedance {', '.join(wrong)})")
    print("\n| Feeders | Count | Named, impedance unknown | Named, impedance declared |\n" + "|---" * 4 + "|")
    for role in ("source", "compensator", "bystander"):
        print(f"| {role} | {counts[role]} | {counts[role, 'unknown']} | {counts[role, 'declared']} |")


if __name__ == "__main__":
    main()
