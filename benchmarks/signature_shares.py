"""How near measured shares come to the truth. Prints the first table of docs/signatures.md.

    python -m benchmarks.signature_shares envelopes|agents [--days 12] [--first-seed 1000] [--cache FOLDER]

`agents` writes waveforms at 8 samples a cycle and runs `pqnet agent` on them: two to five CPU minutes a day.
`envelopes` feeds only the meter's signature stage, and is ten times as fast.
"""

import argparse
import pickle
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.location_weeks import SPAN, from_pst
from benchmarks.signature_location import located
from benchmarks.signature_sites import RMS_AT_PST_ONE, START, VOLTS, Options, Sites
from pqnet_edge.spool.queue import Spool
from pqnet_schema.network import Network
from pqnet_schema.signatures import from_text
from pqnet_schema.wire import Batch

RATE, LEAD_IN, FULL_SCALE = 400, 40, 20_000
WINDOWS = {"A day": [slice(0, 144)], "Eight hours": [slice(0, 48), slice(48, 96), slice(96, 144)]}
HEADINGS = (
    "Data | Shares | Error, 95 % | Largest | Intervals cover | Hourly ones cover | Sources named | "
    "Others named | Clock error, 95 % | Pst alone: error, 95 %"
)


def options_of(seed):
    return Options(
        sources=2 + seed % 3,
        hours=("steady", "same")[seed % 2],
        compensator=seed % 4 == 3,
        impedance_known=seed % 5 < 2,
        phases=3 if seed % 6 in (2, 3) else 1,
        mains=60 if seed % 6 in (1, 2) else 50,
    )


def from_envelopes(sites):
    """Signatures by point id and interval, and Pst (points x intervals) as the variance suggests it."""
    return sites.signatures(), np.sqrt(sites.total) / RMS_AT_PST_ONE


def write_recordings(sites, folder):
    """A WAV file for each point. Returns the arguments of `pqnet agent` that read it, by point id."""
    paths = [Path(folder, f"{point.id}.wav") for point in sites.points]
    phases, rate = sites.options.phases, RATE * sites.options.mains // 50
    with ExitStack() as stack:
        files = [
            stack.enter_context(
                soundfile.SoundFile(path, "w", rate, phases * (1 + bool(point.feeder)), "FLOAT")
            )
            for path, point in zip(paths, sites.points, strict=True)
        ]
        for interval in range(sites.intervals):
            for file, samples in zip(files, sites.waveforms(interval, rate), strict=True):
                # An interval's signal is periodic, so its own end leads into it.
                lead_in = samples[:, -LEAD_IN * rate :] if interval == 0 else samples[:, :0]
                lead_out = samples[:, : 5 * rate * (interval == sites.intervals - 1)]
                file.write(np.hstack([lead_in, samples, lead_out]).T / FULL_SCALE)
    start, arguments = START - timedelta(seconds=LEAD_IN), {}
    for row, (path, point) in enumerate(zip(paths, sites.points, strict=True)):
        options = {"point": point.id, "start": start.isoformat(), "nominal-voltage": VOLTS}
        voltages, currents = ("1", "2") if phases == 1 else ("1,2,3", "4,5,6")
        options |= {"nominal-frequency": sites.options.mains, "voltage": voltages, "scale": FULL_SCALE}
        if point.feeder:
            options |= {"current": currents, "current-scale": FULL_SCALE}
            if sites.options.impedance_known:
                ohms = sites.declared_impedance(row)
                options["impedance"] = f"{ohms.real},{ohms.imag}"
        arguments[point.id] = [str(path), *(f"--{name}={value}" for name, value in options.items())]
    return arguments


def from_agents(sites):
    signatures, pst = {}, np.full((len(sites.points), sites.intervals), np.nan)
    with tempfile.TemporaryDirectory() as folder:
        for row, (point, arguments) in enumerate(write_recordings(sites, folder).items()):
            agent = [
                sys.executable,
                "-m",
                "pqnet",
                "agent",
                *arguments,
                "--offline",
                f"--spool={folder}/spool",
            ]
            subprocess.run(agent, check=True, capture_output=True)
            with Spool(Path(folder, "spool")) as spool:
                batches = [Batch.model_validate_json(each.to_json()) for each in spool.batches(point)]
            signatures[point] = {}
            for record in (each for batch in batches for each in batch.records):
                if record.pst and record.signature and not record.flagged:
                    at = (record.start - START) // timedelta(minutes=10)
                    signatures[point][at], pst[row, at] = from_text(record.signature), max(record.pst)
    return signatures, pst


def locate_sites(sites, signatures, pst, during=slice(None)):
    """The result without a network model, from these intervals of the week, and the clocks."""
    kept, week = range(sites.intervals)[during], np.full((len(pst), SPAN.intervals), np.nan)
    week[:, kept] = pst[:, kept]
    chosen = {point: {at: own[at] for at in kept if at in own} for point, own in signatures.items()}
    network = Network(buses=sites.buses, points=tuple(sites.points))
    return located(network, from_pst(network.points, week), chosen)


@dataclass
class Score:
    """A source that is not named, or a share that is not given, counts as a share of 0."""

    errors: list = field(default_factory=list)
    covered: list = field(default_factory=list)
    hourly: list = field(default_factory=list)
    named: list = field(default_factory=list)
    others: list = field(default_factory=list)
    clocks: list = field(default_factory=list)
    baseline: list = field(default_factory=list)

    def add(self, sites, signatures, pst, during):
        location, measured = locate_sites(sites, signatures, pst, during)
        ids, named = [point.id for point in sites.points], {x.feeder_point: x for x in location.sources}
        truth = sites.shares(during)
        self.others += [x.feeder_point for x in location.sources if x.feeder_point not in ids[: len(truth)]]
        for index, shares in enumerate(truth):
            source = named.get(ids[index])
            self.named.append(source is not None)
            for row, (point, share) in enumerate(zip(ids, shares, strict=True)):
                self.errors.append(abs((source.shares.get(point, 0) if source else 0) - share))
                low, high = source.share_ranges.get(point, (0, 0)) if source else (0, 0)
                self.covered.append(low <= round(share, 4) <= high)
                for hour, given in enumerate(source.hourly.get(point, ()) if source else ()):
                    true = sites.shares(slice(6 * hour, 6 * hour + 6))[index, row] if given else 0
                    self.hourly += [given[1] <= round(true, 3) <= given[2]] if true else []
        for each in measured.clocks:
            own, other = (sites.ahead[ids.index(x), each.interval] for x in (each.point, each.reference))
            self.clocks += [abs(each.offset - own + other)] * (each.point != each.reference)
        # Pst alone gets the best pairing of its sources with the true ones.
        alone = locate_sites(sites, {point: {} for point in ids}, pst, during)[0].sources
        guesses = np.array([[x.shares.get(point, 0) for point in ids] for x in alone] + [[0] * len(ids)])
        for shares in truth:
            self.baseline += min(np.abs(guesses - shares).tolist(), key=sum)

    def row(self):
        errors, baseline = 100 * np.array(self.errors), 100 * np.array(self.baseline)
        return (
            f"{len(errors):,} | {np.quantile(errors, 0.95):.1f} | {errors.max():.1f} "
            f"| {100 * np.mean(self.covered):.1f} % | {100 * np.mean(self.hourly):.1f} % "
            f"| {sum(self.named)} of {len(self.named)} | {len(self.others)} "
            f"| {1000 * np.quantile(self.clocks, 0.95):.1f} ms | {np.quantile(baseline, 0.95):.0f}"
        )


def day(way, seed, cache):
    """The sites, with their truth, and what was measured there."""
    path = cache and cache / f"{way}-{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    sites = Sites(seed, options_of(seed))
    made = sites, *{"envelopes": from_envelopes, "agents": from_agents}[way](sites)
    if path:
        path.write_bytes(pickle.dumps(made))
    return made


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("way", choices=["envelopes", "agents"])
    parser.add_argument("--days", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the signatures for the next run")
    options = parser.parse_args()
    scores = {name: Score() for name in WINDOWS}
    for seed in range(options.first_seed, options.first_seed + options.days):
        made = day(options.way, seed, options.cache)
        for name, windows in WINDOWS.items():
            for during in windows:
                scores[name].add(*made, during)
    print(f"| {HEADINGS} |\n" + "|---" * 10 + "|")
    for name, score in scores.items():
        print(f"| {name}, {options.way} | {score.row()} |")


if __name__ == "__main__":
    main()
