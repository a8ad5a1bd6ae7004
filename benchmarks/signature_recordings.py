"""Signatures of real mains recordings that share no source, and of a known fluctuation added to two of them.

    python -m benchmarks.signature_recordings [FOLDER]

FOLDER holds the public recordings. Each is repeated to fill the time, so chance likeness repeats too.
"""

import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import soundfile
from scipy import fft
from scipy.signal import resample_poly

from benchmarks.signature_sites import RATE, RMS_AT_PST_ONE, START, fluctuation, weighted_variance
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_edge.meter.meter import measure
from pqnet_schema.network import Point
from pqnet_schema.signatures import from_text

FILES = ("whu_026_ref", "whu_038_ref", "whu_029_ref", "whu_032_ref", "openpmu_example")
SAMPLE_RATE, LEAD_IN = 400, 40


def repeated(path, intervals):
    """At 230 V and 400 S/s. Whole cycles are repeated, joined at a rising zero crossing."""
    samples, rate = soundfile.read(path, always_2d=True)
    wave = resample_poly(samples[:, 0] - samples[:, 0].mean(), SAMPLE_RATE, rate)[SAMPLE_RATE:-SAMPLE_RATE]
    rising = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
    first, ends, cycle = rising[1], rising[-200:], np.arange(-7, 1)
    last = ends[np.abs(wave[ends[:, None] + cycle] - wave[first + cycle]).sum(axis=1).argmin()]
    loop = wave[first:last]
    return np.resize(230 * loop / loop.std(), (600 * intervals + LEAD_IN + 5) * SAMPLE_RATE).astype(
        np.float32
    )


def added(kind, intervals, random):
    """A relative change of voltage with the weighted RMS value 1, as long as `repeated` gives."""
    if kind == "sine":
        sine = fft.rfft(np.sin(2 * np.pi * 6.1 * np.arange(600 * RATE) / RATE))
        spectra = [sine / np.sqrt(weighted_variance(sine))] * (intervals + 2)
    else:
        spectra = [fluctuation(kind, random) for _ in range(intervals + 2)]
    whole = fft.irfft(np.array(spectra), 600 * SAMPLE_RATE).ravel() * (SAMPLE_RATE / RATE)
    return whole[(600 - LEAD_IN) * SAMPLE_RATE :][: (600 * intervals + LEAD_IN + 5) * SAMPLE_RATE]


def signatures_of(wave):
    records = measure(
        wave, rate=SAMPLE_RATE, nominal_voltage=230, start=START - timedelta(seconds=LEAD_IN)
    ).records
    return {at: from_text(each.signature) for at, each in enumerate(records) if not each.flagged}


def sources_in(signatures, intervals):
    points = [Point(id=name, nominal_voltage=230) for name in signatures]
    return measure_shares(points, lambda point: signatures[point.id], intervals)


def found_sizes(measured, names):
    """The only source's weighted RMS value, with its range, at these points; in units of Pst 1."""
    (source,) = measured.sources
    variances = [np.array(source.shares[name]) * measured.variance[name].mean() for name in names]
    return np.sqrt(variances) / RMS_AT_PST_ONE


def main(intervals=12):
    folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parents[2] / "shared" / "data")
    waves = {name: repeated(folder / "waveforms" / "wav" / f"{name}.wav", intervals) for name in FILES}
    plain = {name: signatures_of(wave) for name, wave in waves.items()}
    alone = sources_in(plain, intervals)
    print(
        f"As recorded: {len(alone.sources)} sources; {len(alone.isolated)} of {len(FILES)} share nothing.\n"
    )
    print("| Added | To | Size | Found | Range |\n" + "|---" * 5 + "|")
    random = np.random.default_rng(1000)
    for kind, names in (("furnace", FILES[:2]), ("crusher", FILES[1:3]), ("sine", FILES[::4])):
        change, sizes = (
            added(kind, intervals, random) * RMS_AT_PST_ONE,
            dict(zip(names, (0.8, 0.5), strict=True)),
        )
        changed = {name: signatures_of(waves[name] * (1 + size * change)) for name, size in sizes.items()}
        found = found_sizes(sources_in(plain | changed, intervals), names)
        for (name, size), (value, low, high) in zip(sizes.items(), found, strict=True):
            print(f"| {kind} | {name} | {size:.2f} | {value:.2f} | {low:.2f} to {high:.2f} |")


if __name__ == "__main__":
    main()
