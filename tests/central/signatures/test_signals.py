"""Shares from signals in time, through the meter or its signature stage."""

import numpy as np
import pytest
from scipy import fft

from benchmarks import signature_recordings as recordings
from benchmarks.signature_sites import RATE, RMS_AT_PST_ONE, START, Options, Sites, fluctuation
from pqnet_central.analysis.signatures.measurement import measure_shares
from pqnet_edge.flicker.signature import SignatureMeter
from pqnet_schema.network import Point
from pqnet_schema.signatures import from_text

TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))[:, None]


def test_a_compensator_is_counted_with_its_furnace_and_followers_are_not_named():
    sites = Sites(3, Options(compensator=True), intervals=12)
    signatures = sites.signatures()
    found = {x.feeder: x for x in measure_shares(sites.points, lambda p: signatures[p.id], 12).sources}
    assert {name: x.companions for name, x in found.items()} == {"source-0": ("compensator",), "source-1": ()}
    for index, truth in enumerate(sites.shares()):
        shares = [found[f"source-{index}"].shares[point.id].value for point in sites.points]
        assert shares == pytest.approx(truth, abs=0.07)


def test_what_far_apart_clocks_lose_of_a_source_is_no_further_source():
    sites = Sites(8, Options(sources=1, local=0.3), intervals=8)
    sites.ahead[1:] += 0.5
    signatures = sites.signatures()
    (source,) = measure_shares(sites.points, lambda point: signatures[point.id], 8).sources
    assert [source.shares[x.id].value for x in sites.points] == pytest.approx(sites.shares()[0], abs=0.07)


def test_an_unbalanced_furnace_is_measured_behind_a_dy_transformer():
    """Its three arcs fluctuate by themselves. The town has as much local flicker as it gets from them.

    The feeder's steady load is heavy, so the unbalance in its current could nearly pass for following.
    """
    random, signatures, supply = np.random.default_rng(0), {"furnace": {}, "town": {}}, 0.1 + 1j

    def swings():
        return fft.irfft([fluctuation("furnace", random) for _ in range(3)], 1200 * RATE) * 2 * RMS_AT_PST_ONE

    for at in range(12):
        arcs = -230j * swings() * TURNS
        current = arcs - arcs.mean(axis=0)  # there is no neutral
        busbar = 230 * TURNS - supply * current
        lines = (busbar - np.roll(busbar, -1, axis=0)) / np.sqrt(3)
        # Without the neutral, each phase keeps 1/2 of its arc's variance along its voltage.
        town = lines * (1 + swings() * np.sqrt(1 / 2))
        for name, envelopes in (("furnace", np.vstack([busbar, current + 30 * TURNS])), ("town", town)):
            meter = SignatureMeter(rate=2 * RATE, phases=3, channels=len(envelopes), nominal_voltage=230)
            for frame, block in enumerate(np.split(envelopes, 60, axis=1)):
                meter.feed(block, 10 * frame)
            rows = slice(3, 6) if name == "furnace" else None
            signature = meter.close_interval(round(START.timestamp()) + 600 * at)
            signatures[name][at] = from_text(signature.text(rows, {}, None))
        own, whole = (np.abs(each).var(axis=1).mean() for each in (lines, town))

    points = [Point(id=name, nominal_voltage=230) for name in signatures]
    (source,) = measure_shares(points, lambda point: signatures[point.id], 12).sources
    assert source.feeder == "furnace" and source.shares["furnace"].value > 0.97
    assert source.shares["town"].value == pytest.approx(own / whole, abs=0.05)


@pytest.mark.long
def test_real_recordings_share_no_source_until_a_known_one_is_added(shared_data):
    folder, names = shared_data / "waveforms" / "wav", recordings.FILES[:3]
    waves = {name: recordings.repeated(folder / f"{name}.wav", 12) for name in names}
    plain = {name: recordings.signatures_of(wave) for name, wave in waves.items()}
    assert not recordings.sources_in(plain, 12).sources

    sizes = dict(zip(names, (0.8, 0.5), strict=False))
    for kind in ("furnace", "sine"):
        change = recordings.added(kind, 12, np.random.default_rng(0)) * RMS_AT_PST_ONE
        changed = {
            name: recordings.signatures_of(waves[name] * (1 + x * change)) for name, x in sizes.items()
        }
        found = recordings.found_sizes(recordings.sources_in(plain | changed, 12), sizes)
        assert found[:, 0] == pytest.approx(list(sizes.values()), rel=0.07)
