"""What `pqnet measure` says and draws about flicker."""

import warnings
from datetime import timedelta

import numpy as np
import pytest
from matplotlib.figure import Figure

from pqnet.explain import explain_flicker
from pqnet.measuring.plot import check_plot_path, plot_flicker
from pqnet_edge.meter.meter import Meter, measure
from pqnet_schema.errors import InputError
from pqnet_schema.records import Record
from tests.edge.feeder_circuits import Feeder, furnace
from tests.edge.meter_signals import TICK, times, wave

BLAMED = {
    "pst": [1.2, 1.8, None],
    "flicker_share": [0.5, 0.92, None],
    "pst_background": [0.9, 0.5, None],
    "flicker_direction": "downstream",
}
UNDETERMINED = {"pst": [1.0], "flicker_direction": "undetermined", "flicker_power": [-1.0], "cov_uu": [1.0]}


def words(**fields):
    return " ".join(explain_flicker(Record(start="2026-01-05T00:00Z", **fields)))


def test_the_worst_phase_is_told():
    assert words(**BLAMED).startswith(
        "Pst 1.8, of which this feeder causes 92 %; without it 0.5. The source is down"
    )


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({}, "No Pst"),
        ({"pst": [0.97]}, "Pst 0.97. Saying who causes it needs the currents."),
        (BLAMED | {"flicker_share": [0, -0.3], "flicker_direction": "upstream"}, "which this feeder damps"),
        (BLAMED | {"flicker_share": [2, 2], "impedance_source": "declared"}, "200 %: the declared impedance"),
        (BLAMED | {"duration": 45}, "only an indication: it covers at most 25 s"),
        (BLAMED | {"active_power": [-9, -9], "apparent_power": [10, 10]}, "If it is really a load"),
        (BLAMED | {"flicker_direction": "upstream"}, "or on another feeder of this busbar"),
        (BLAMED | {"flagged": True}, "Pst 1.8, flagged. Dips aside"),
        (BLAMED | {"flicker_time_upstream": 0.9}, "Flicker power alone points the other way"),
        (
            BLAMED
            | {"impedance": [0.023, 0.138], "impedance_uncertainty": 0.004, "short_circuit_power": 1.13e6},
            "0.023 + j0.138 Ω (±3 %), a short-circuit power of 1.13 MVA",
        ),
        (BLAMED | {"flicker_share": [0, 0.2], "flicker_role": "source"}, "raises Pst from 0.50 to 1.80"),
        (
            BLAMED | {"flicker_direction": "upstream", "flicker_role": "source"},
            "This feeder is a smaller one",
        ),
        (UNDETERMINED | {"impedance_source": "declared"}, "a source beside one; measure the busbar's other"),
        (UNDETERMINED | {"impedance_refusal": "wiring"}, "confirm or correct the wiring"),
        (UNDETERMINED | {"pst": [0.1]}, "too small to judge"),
        (UNDETERMINED | {"flicker_power": None}, "no current was measured"),
        (UNDETERMINED | {"cov_uu": None}, "dips, swells or breaks"),
        (
            {"pst": [3], "flicker_direction": "upstream", "flagged": True},
            "flagged. Dips aside, the source is up",
        ),
        (UNDETERMINED, "does not show the supply impedance"),
        (
            UNDETERMINED | {"marks": ["current_reversed"], "suggested_current_wiring": [1, -2, 3]},
            "looks reversed. Correct it with --current-wiring=1,-2,3, or confirm",
        ),
    ],
)
def test_each_situation_is_explained(fields, said):
    assert said in words(**fields)


def test_ten_minutes_of_a_load_need_no_caution():
    said = words(**BLAMED, active_power=[9, 9], apparent_power=[10, 10])
    assert said.endswith("The source is downstream, on this feeder.")


@pytest.mark.parametrize(("seconds", "currents"), [(30, True), (30, False), (0.5, True)])
def test_the_plot_has_a_panel_for_what_was_measured(tmp_path, seconds, currents):
    voltage, current = Feeder(seconds, [furnace(seconds)]).waveforms()
    measurement = measure(voltage, current if currents else None, rate=3200, nominal_voltage=230, trace=True)
    with warnings.catch_warnings(action="error", category=UserWarning):
        plot_flicker(measurement, tmp_path / "plot.svg", r"$\bad$ name 母线")
    drawn = (tmp_path / "plot.svg").read_text()
    assert ("Pinst" in drawn, "only an indication" in drawn) == (seconds > 20, seconds > 20)
    assert ("Flicker power" in drawn) == (currents and seconds > 20)
    if currents and seconds > 20:
        assert np.mean(measurement.trace.flicker_power.values, axis=1) == pytest.approx(
            measurement.summary.flicker_power
        )


def test_no_line_is_drawn_across_a_gap(tmp_path, monkeypatch):
    meter, figures = Meter(rate=800, nominal_voltage=230, trace=True), []
    for second in (0, 3):
        meter.feed(wave(times(1, 800), angles=0), time=TICK + timedelta(seconds=second))
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    plot_flicker(meter.finish(), tmp_path / "plot.png", "")
    seconds, volts = figures[0].axes[0].lines[0].get_data()
    assert np.diff(seconds)[np.isfinite(np.diff(volts))].max() < 0.02 and seconds.max() > 3.9


@pytest.mark.parametrize(("name", "said"), [("plot.txt", "ends in .png"), ("none/plot.png", "no folder")])
def test_a_bad_plot_path_is_refused(tmp_path, name, said):
    with pytest.raises(InputError, match=said):
        check_plot_path(tmp_path / name)
