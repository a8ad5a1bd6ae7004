import subprocess
import sys
from datetime import timedelta

import numba
import numpy as np
import pytest
from rich.progress import Progress

from pqnet.cli import measure_progress
from tests.edge.sources.files import START, csv_text, mains, steady, stored, write_comtrade


def busbar_with_a_furnace(seconds=45, rate=800):
    """A quiet load and a fluctuating one behind 0.4 ohm, so the second causes all the flicker."""
    times = np.arange(seconds * rate) / rate
    unit = mains(times, volts=1)[:3]
    town, furnace = 10 * unit, (20 + 4 * np.sin(2 * np.pi * 8.8 * times)) * unit
    return np.vstack([242 * unit - 0.4 * (town + furnace), town, furnace])


def test_it_says_which_feeder_causes_the_flicker(pqnet_alone, tmp_path):
    names = [f"{place}{phase}" for place in ("U", "Town I", "Furnace I") for phase in "abc"]
    path = write_comtrade(
        tmp_path / "a.cfg", busbar_with_a_furnace(), rate=800, names=names, units="VVVAAAAAA"
    )
    town, furnace = pqnet_alone.json("measure", path, "--all-feeders", "--impedance", "0.4,0")["measurements"]
    assert [each["source"]["feeder"] for each in (town, furnace)] == ["Town", "Furnace"]
    assert [each["summary"]["flicker_share"][0] for each in (town, furnace)] == pytest.approx(
        [0, 1], abs=0.05
    )
    printed = pqnet_alone(
        "measure", path, "--feeder", "furnace", "--impedance", "0.4,0", "--plot", "a.png"
    ).stdout
    assert "this feeder causes 100 %" in printed and "nominal voltage is taken as 230 V" in printed
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_dip_across_two_files_is_one_event_and_is_saved(pqnet_alone, tmp_path):
    values = steady(4)
    values[:, 3040:3360] *= 0.87
    for n, half in enumerate(np.split(values, 2, axis=1)):
        write_comtrade(tmp_path / f"{n}.cfg", half, start=START + timedelta(seconds=2 * n))
    (dip,) = pqnet_alone.json("measure", "1.cfg", "0.cfg", "--save-events", "events")["events"]
    assert (dip["kind"], dip["extreme_voltage"]) == ("dip", pytest.approx(0.87 * 230, rel=0.002))
    assert dip["duration"] == pytest.approx(0.2, abs=0.03)
    excerpt = stored(next((tmp_path / "events").glob("*dip.cfg")))[1]
    assert np.abs(excerpt[0]).max() == pytest.approx(230 * np.sqrt(2), rel=0.01)
    events = pqnet_alone.json("measure", "1.cfg", "0.cfg", "--dip-threshold", "85")["events"]
    assert "dip" not in [event["kind"] for event in events]


def test_a_long_recording_names_its_worst_ten_minutes_and_the_days_of_its_events(pqnet_alone, tmp_path):
    times = np.arange(1230 * 400) / 400
    level = np.where(abs(times - 700) < 0.5, 0.5, 1)
    start = START.replace(hour=23, minute=59, second=35)
    voltage = level * mains(times)[:1]
    path = write_comtrade(tmp_path / "a.cfg", voltage, rate=400, names=["U"], units="V", start=start)
    printed = pqnet_alone("measure", path).stdout
    assert "flagged, from 2026-01-26 00:10 UTC" in printed and "2026-01-26 00:11:14.5" in printed


def test_flicker_from_a_log_of_cycle_rms_values(pqnet_alone, tmp_path):
    # IEC 61000-4-15 table 5: steps of 0.894 % at 39 changes a minute give Pst 1.
    volts = 230 * (1 + 0.00447 * np.sign(np.sin(np.pi * 39 / 60 * (np.arange(31_000) + 0.5) / 50)))
    (tmp_path / "a.csv").write_text(csv_text(volts[None], header="Time,Urms", rate=50))
    result = pqnet_alone.json("measure", "a.csv", "--cycle-rms")
    assert result["pst"] == [[pytest.approx(1, rel=0.05)]] and "cannot show" in result["warning"]
    assert "--cycle-rms" in pqnet_alone("measure", "a.csv", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["b.cfg"], "b.cfg: no such file"),
        (["--impedance", "big"], "--impedance big: expected R,X in ohms"),
        (["--nominal-frequency", "55", "--timezone", "Mars"], "--timezone Mars: 'Mars' is no time zone"),
        (["--dip-threshold", "120"], "--dip-threshold 120"),
    ],
)
def test_bad_input_is_refused_by_name(pqnet_alone, tmp_path, arguments, message):
    done = pqnet_alone(
        "measure", write_comtrade(tmp_path / "a.cfg", steady()), *arguments, "--json", status=2
    )
    assert message in done.stderr and not done.stdout


def test_the_bar_says_when_code_is_compiled(monkeypatch):
    bar = Progress(disable=True)
    monkeypatch.setattr(measure_progress, "progress", lambda: bar)
    with measure_progress.measuring(10) as advance:
        numba.njit(lambda: 1)()
        assert bar.tasks[0].description.startswith("Compiling")
        advance(4)
        assert (bar.tasks[0].description, bar.tasks[0].completed) == ("Measuring", 4)


def test_measuring_loads_no_library_of_the_centre(tmp_path):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "pqnet",
        "measure",
        write_comtrade(tmp_path / "a.cfg", steady()),
    ]
    loaded = {
        line.rpartition("|")[2].strip()
        for line in subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    }
    assert "numba" in loaded
    assert not loaded & {"sqlalchemy", "psycopg", "celery", "fastapi", "matplotlib", "nptdms", "soundfile"}


def test_the_reclosing_line_shows_its_open_phase(pqnet_alone, shared_data):
    events = pqnet_alone.json("measure", shared_data / "waveforms/comtrade/reclose_275kv.cfg")["events"]
    (dip,) = [event for event in events if event["kind"] == "dip"]
    assert (dip["phases"], dip["start"][:19]) == ([3], "2017-03-31T22:01:12")
    assert dip["duration"] == pytest.approx(5, abs=0.2)


def test_the_generator_shows_its_unbalanced_dip(pqnet_alone, shared_data):
    (dip,) = pqnet_alone.json("measure", shared_data / "waveforms/comtrade/generator_dip_60hz.cfg")["events"]
    assert (dip["kind"], dip["start"][:21]) == ("dip", "2007-01-01T12:22:50.6")
    assert dip["extreme_voltage"] == pytest.approx(5371, abs=0.01 * 7566)
