import numpy as np
import pytest

from pqnet.measuring.interface import measure, measure_files
from pqnet_schema.errors import InputError
from tests.edge.sources.files import START, csv_text, mains, steady, write_comtrade


@pytest.fixture
def dip_file(tmp_path):
    values = steady(4)
    values[:, 3040:3360] *= 0.7
    return write_comtrade(tmp_path / "<b>&.cfg", values)


def test_it_gives_the_commands_json_and_files(pqnet_alone, dip_file, tmp_path):
    (result,) = measure_files(
        str(dip_file),
        impedance=0.4 + 0.25j,
        hysteresis=3,
        plot=tmp_path / "a.png",
        save_events=tmp_path / "e",
    )
    assert result.to_dict() == pqnet_alone.json("measure", dip_file, "--impedance=0.4,0.25", "--hysteresis=3")
    assert result.source.files == (dip_file,)
    assert (tmp_path / "a.png").exists() and list((tmp_path / "e").glob("*dip.cfg"))


def test_a_notebook_shows_names_as_text_and_gets_tables_and_a_plot(dip_file):
    (result,) = measure_files([dip_file])
    assert "&lt;b&gt;&amp;.cfg" in result._repr_html_() and "161 V (70 %)" in result._repr_html_()
    assert result.events_frame()["extreme_voltage"].tolist() == pytest.approx([0.7 * 230], rel=0.002)
    assert result.records_frame().empty and "pst_1" in result.records_frame()
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_arrays_are_shown_without_a_source_or_a_trace():
    start = START.replace(minute=59, second=35)
    result = measure(mains(np.arange(630 * 400) / 400)[:1], rate=400, nominal_voltage=230, start=start)
    assert "source" not in result.to_dict() and "10 min 30 s" in result._repr_html_()
    frame = result.records_frame()
    assert str(frame.index.tz) == "UTC" and frame["u_rms_1"].tolist() == pytest.approx([230], rel=0.001)
    assert result.plot().axes[0].lines[0].get_ydata()[0] == pytest.approx(230, rel=0.001)


def test_a_log_of_rms_values_gives_the_commands_json(pqnet_alone, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(csv_text(230 + np.sin(np.arange(2000))[None], header="Time,Urms", rate=50))
    (result,) = measure_files(path, cycle_rms=True)
    assert result.to_dict() == pqnet_alone.json("measure", path, "--cycle-rms")
    assert "Highest Pinst" in result._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nominal_volts": 230}, "no option 'nominal_volts'; did you mean 'nominal_voltage'"),
        ({"impedance": "big"}, "--impedance big: expected R,X in ohms"),
        ({"dip_threshold": 120}, "--dip-threshold 120"),
        ({"feeder": 1, "all_feeders": True}, "not both"),
        ({"paths": []}, "at least one file"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_read(options, message):
    with pytest.raises(InputError, match=message):
        measure_files(**{"paths": "missing.cfg", **options})
