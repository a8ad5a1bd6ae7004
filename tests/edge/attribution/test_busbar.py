"""A furnace and its compensator on one busbar: through the meter, the command and the agent."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import fft

import pqnet
from pqnet.explain import explain_flicker
from pqnet_edge.agent.live_point import LivePoint
from pqnet_edge.agent.shared_meters import SharedMeters
from pqnet_edge.flicker.attribution import BusbarAttribution
from pqnet_edge.flicker.options import AttributionOptions
from pqnet_edge.flicker.segment import Connection
from pqnet_edge.sources.options import RecordingOptions
from pqnet_edge.sources.stream import open_streams
from pqnet_edge.spool.queue import Spool
from tests.edge.attribution.stage import IMPEDANCE, as_record, attribute, impedance_error, intervals
from tests.edge.circuits.spice import RATE as SAMPLE_RATE
from tests.edge.circuits.spice import true_pst
from tests.edge.feeder_circuits import AMPERES, RATE, VOLTS, Feeder, furnace, impedance_load, noise
from tests.edge.sources.files import write_comtrade
from tests.edge.test_agent_service import take
from tests.field_data import MONDAY

SECONDS = 50
FURNACE, TOWN = furnace(SECONDS), impedance_load(0.2 + 0.05j)


def compensator(voltage):
    """Cancels 70 % of the changes in the furnace's reactive current, 4 ms late."""
    reactive = (FURNACE(voltage) * voltage.conj() / np.abs(voltage)).imag.mean(axis=0)
    late = fft.ifft(fft.fft(reactive) / (1 + 2j * np.pi * 0.004 * fft.fftfreq(reactive.size, 1 / RATE))).real
    return -0.7j * late * voltage / np.abs(voltage)


LOADS = {"Furnace": FURNACE, "SVC": compensator, "Town": TOWN}


@cache
def busbar(*names):
    return Feeder(SECONDS, [LOADS[name] for name in names or LOADS], inductive=True)


def current_of(name):
    return LOADS[name](busbar().voltage / VOLTS) * AMPERES


@cache
def pst_with(*names):
    return true_pst(busbar(*names).waveforms(SAMPLE_RATE)[0])


def solved(currents, **options):
    feeders = {name: AttributionOptions(**options.get(name, {})) for name in currents}
    stage = BusbarAttribution(Connection(RATE, 3, VOLTS, 50, 230, False), feeders)
    stage.feed(busbar().voltage, currents)
    fields = stage.summary()
    return [as_record(fields.of(name)) for name in currents]


def test_the_furnace_emits_what_it_would_alone_and_the_plant_its_net():
    source, damper, town = solved({name: current_of(name) for name in LOADS})
    assert [each.flicker_role for each in (source, damper, town)] == ["damped_source", "damping", "bystander"]
    assert [each.flicker_direction for each in (source, damper, town)] == ["downstream", *["upstream"] * 2]
    assert impedance_error(source) < 0.02 and source.impedance == damper.impedance == town.impedance
    assert source.pst_emission == approx(pst_with("Furnace"), rel=0.1)
    assert (
        source.pst_plant_emission == damper.pst_plant_emission == approx(pst_with("Furnace", "SVC"), rel=0.1)
    )
    assert damper.improvement_factor == approx(np.mean(pst_with("Furnace", "Town") / pst_with()), rel=0.1)
    assert town.pst_plant_emission is town.improvement_factor is None


def test_feeders_are_summed_as_their_plant_is_named():
    currents = {name: current_of(name) for name in LOADS}
    source, damper, town = solved(currents, Furnace={"plant": "works"}, Town={"plant": "works"})
    assert source.pst_plant_emission == town.pst_plant_emission
    assert source.pst_plant_emission == approx(pst_with("Furnace", "Town"), rel=0.1)
    assert damper.pst_plant_emission is None


def test_an_incomer_among_the_feeders_does_not_halve_the_impedance():
    currents = {name: current_of(name) for name in LOADS} | {"Incomer": busbar().current}
    source, *_ = solved(currents)
    assert impedance_error(source) < 0.02
    assert source.pst_emission == approx(pst_with("Furnace"), rel=0.1)


def test_beside_an_unmetered_compensator_it_names_the_side_and_what_would_settle_the_rest():
    alone = attribute(busbar().voltage, current_of("Furnace"))
    assert (alone.flicker_direction, alone.impedance_refusal) == ("downstream", "misfit")
    assert alone.impedance is alone.pst_emission is None
    words = " ".join(explain_flicker(alone.model_copy(update={"pst": list(pst_with())})))
    assert "compensator's current" in words and "--impedance" in words

    declared = attribute(busbar().voltage, current_of("Furnace"), impedance=IMPEDANCE)
    assert (declared.flicker_direction, declared.flicker_role) == ("downstream", "damped_source")
    assert declared.pst_emission == approx(pst_with("Furnace"), rel=0.1)
    assert declared.pst_background is None  # |V + Z I| would hold the compensator's current


def test_a_refused_estimate_is_not_held():
    quiet = Feeder(SECONDS, [impedance_load(0.6 + 0.45j)], 0.003 * noise(SECONDS, 2))
    voltage = np.hstack([busbar().voltage, quiet.voltage * busbar().voltage[0, -1] / quiet.voltage[0, 0]])
    current = np.hstack([current_of("Furnace"), voltage[:, SECONDS * RATE :] * quiet.current / quiet.voltage])
    (refused, later), _ = intervals(voltage, current, SECONDS)
    assert refused.impedance_refusal == "misfit" and refused.impedance_misfit > 0.25
    assert (later.flicker_direction, later.impedance_source, later.pst_emission) == ("upstream", None, None)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    carrier = np.sqrt(2) * np.exp(2j * np.pi * 50 * np.arange(SECONDS * 800) / 800)
    envelopes = np.vstack([busbar().voltage, *map(current_of, LOADS)])
    spectrum = np.insert(fft.fft(envelopes), [SECONDS * RATE // 2] * (SECONDS * (800 - RATE)), 0, axis=1)
    waves = (fft.ifft(spectrum) * 800 / RATE * carrier).real
    names = [f"{place}{phase}" for place in ("U", *(f"{name} I" for name in LOADS)) for phase in "abc"]
    path = tmp_path_factory.mktemp("busbar") / "a.cfg"
    return write_comtrade(path, waves, rate=800, names=names, units="VVV" + "A" * 9, start=MONDAY)


def test_all_feeders_of_a_file_are_solved_together_and_drawn(recording):
    source, damper, _ = pqnet.measure_files(recording, all_feeders=True)
    assert source.summary.pst_plant_emission == approx(pst_with("Furnace", "SVC"), rel=0.1)
    assert "improvement factor" in " ".join(explain_flicker(damper.summary))
    panels = {panel.get_title("left"): panel for panel in source.plot().axes}
    bars = next(panel for title, panel in panels.items() if title.startswith("Pst on"))
    fields = ("pst", "pst_background", "pst_emission", "pst_plant_emission")
    phase = np.argmax(source.summary.pst)
    assert [bar.get_width() for bar in bars.patches] == [getattr(source.summary, f)[phase] for f in fields]
    assert "−ΔV/ΔI fits a supply" in panels


@pytest.mark.parametrize("silent", [None, "Town"])
def test_an_agents_points_on_one_busbar_are_solved_together(recording, tmp_path, silent):
    """A point that delivers nothing holds up no other."""
    streams = dict(zip(LOADS, open_streams([recording], RecordingOptions(), feeders=[]), strict=True))
    meters = SharedMeters(len(LOADS))
    with Spool(tmp_path / "spool") as spool:
        points = {
            name: LivePoint(name, spool, replays=False, origin="agent", meter_options={}, meters=meters)
            for name in LOADS
            if name != silent
        }
        blocks = {name: list(streams[name].blocks()) for name in points}
        for second in range(-SECONDS, 700, SECONDS):
            for in_step in zip(*blocks.values(), strict=True):
                for (name, point), block in zip(points.items(), in_step, strict=True):
                    later = replace(block, time=block.time + timedelta(seconds=second))
                    point.feed(streams[name].setup, later)
        for point in points.values():
            point.attend()
        source, damper = (take(spool, name)[0][1] for name in ("Furnace", "SVC"))
    assert (source.flicker_role, damper.flicker_role) == ("damped_source", "damping")
    assert source.pst_emission == approx(pst_with("Furnace"), rel=0.1)
