"""Signatures of real mains recordings that share no source, and of a known fluctuation added to two of them.

    python -m benchmarks.signature_recordings [FOLDER]

FOLDER holds the public recordings. Each is repeated to fill the time, so chance likeness repeats too. Of a
fault record only an undisturbed part is taken, which lasts a few seconds.
"""

import sys
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import resample_poly

from benchmarks.signature_sites import RATE, RMS_AT_PST_ONE, START, fluctuation, weighted_variance
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_edge.meter.meter import measure
from pqnet_edge.sources.formats import open_recording
from pqnet_schema.network import Point
from pqnet_schema.signatures import from_text

FILES = ("whu_026_ref", "whu_038_ref", "whu_029_ref", "whu_032_ref", "openpmu_example")
LEAD_IN = 40


class Part(NamedTuple):
    """The voltage channel of a file, and the second from which it is used."""

    file: str
    channel: int = 0
    first: float = 1
    mains: int = 50


# Every recording with at least a second and a half of undisturbed mains. All "whu" files are of one socket.
PARTS = {name: Part(f"wav/{name}.wav") for name in FILES} | {
    "steady_timestamped": Part("comtrade/steady_timestamped.cfg", 5, 0.1),
    "reclose_275kv": Part("comtrade/reclose_275kv.cfg", 8, 6.5),
    "transformer_60hz": Part("comtrade/float32_transformer_60hz.cfg", 5, 1.5, mains=60),
    "generator_60hz": Part("comtrade/generator_dip_60hz.cfg", 0, 0.7, mains=60),
}
ADDED = (
    ("furnace", "whu_026_ref", "openpmu_example"),
    ("crusher", "steady_timestamped", "whu_038_ref"),
    ("welder", "reclose_275kv", "whu_029_ref"),
    ("furnace", "transformer_60hz", "generator_60hz"),
    ("sine", "whu_026_ref", "openpmu_example"),
)


def repeated(path, intervals, part=None):
    """At 230 V and 8 samples a cycle. Whole cycles are repeated, joined at a rising zero crossing."""
    part, recording = part or Part(path.name), open_recording(path)
    samples, rate = np.hstack([x.values[0] for x in recording.blocks([part.channel])]), 8 * part.mains
    wave = resample_poly(samples - samples.mean(), rate, round(recording.rate))
    wave = wave[round(part.first * rate) : -rate // 10]
    rising = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
    first, ends, cycle = rising[1], rising[-min(200, len(rising) // 3) :], np.arange(-7, 1)
    last = ends[np.abs(wave[ends[:, None] + cycle] - wave[first + cycle]).sum(axis=1).argmin()]
    loop = wave[first:last]
    return np.resize(230 * loop / loop.std(), (600 * intervals + LEAD_IN + 5) * rate).astype(np.float32)


def added(kind, intervals, random, mains=50):
    """A relative change of voltage with the weighted RMS value 1, as long as `repeated` gives."""
    if kind == "sine":
        sine = fft.rfft(np.sin(2 * np.pi * 6.1 * np.arange(600 * RATE) / RATE))
        spectra = [sine / np.sqrt(weighted_variance(sine))] * (intervals + 2)
    else:
        spectra = [fluctuation(kind, random) for _ in range(intervals + 2)]
    rate = 8 * mains
    whole = fft.irfft(np.array(spectra), 600 * rate).ravel() * (rate / RATE)
    return whole[(600 - LEAD_IN) * rate :][: (600 * intervals + LEAD_IN + 5) * rate]


def signatures_of(wave, mains=50):
    start = START - timedelta(seconds=LEAD_IN)
    records = measure(wave, rate=8 * mains, nominal_voltage=230, nominal_frequency=mains, start=start).records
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
    waves = {name: repeated(folder / "waveforms" / x.file, intervals, x) for name, x in PARTS.items()}
    plain = {name: signatures_of(wave, PARTS[name].mains) for name, wave in waves.items()}
    alone = sources_in(plain, intervals)
    print(
        f"As recorded: {len(alone.sources)} sources; {len(alone.isolated)} of {len(PARTS)} share nothing.\n"
    )
    print("| Added | To | Its own | Size | Found | Range |\n" + "|---" * 6 + "|")
    random = np.random.default_rng(1000)
    for kind, *names in ADDED:
        mains, sizes = PARTS[names[0]].mains, dict(zip(names, (0.8, 0.5), strict=True))
        change = added(kind, intervals, random, mains) * RMS_AT_PST_ONE
        changed = {name: signatures_of(waves[name] * (1 + x * change), mains) for name, x in sizes.items()}
        found = found_sizes(sources_in(plain | changed, intervals), names)
        for (name, size), (value, low, high) in zip(sizes.items(), found, strict=True):
            own = np.sqrt(alone.variance[name].mean()) / RMS_AT_PST_ONE
            print(f"| {kind} | {name} | {own:.2f} | {size:.2f} | {value:.2f} | {low:.2f} to {high:.2f} |")


if __name__ == "__main__":
    main()
