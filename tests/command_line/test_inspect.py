import numpy as np
import pytest

from tests.edge.sources.files import steady, write_comtrade


def test_channels_are_listed_as_stored(pqnet_alone, tmp_path):
    values = steady(volts=57.7, amperes=1)
    values[5] = np.nan
    contents = pqnet_alone.json("inspect", write_comtrade(tmp_path / "a.cfg", values, ratings="11000,100,S"))
    assert (contents["rate"], contents["samples"], contents["start"]) == (1600, 800, "2026-01-25T09:59:30")
    assert [(each["name"], each["unit"]) for each in contents["channels"]][2:4] == [("Uc", "V"), ("Ia", "A")]
    *levels, absent = (each["rms"] for each in contents["channels"])
    assert (levels, absent) == (pytest.approx([57.7] * 3 + [1, 1], rel=1e-4), None)
    assert contents["feeders"][0]["current"] == ["Ia", "Ib", "Ic"]


def test_a_file_that_cannot_be_measured_says_why_and_its_names_stay_text(pqnet_alone, tmp_path):
    path = write_comtrade(tmp_path / "a.cfg", steady()[3:4], names=["[red]I\x1b[2J"], units="A")
    printed = pqnet_alone("inspect", path).stdout
    assert "currents but no voltage" in printed
    assert "[red]I" in printed and "\x1b" not in printed
