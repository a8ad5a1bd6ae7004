"""The notebook tutorial runs on the real files, and the commands give the same answers."""

import json

import pandas as pd
import pytest
from pypdf import PdfReader

from tests.docs.pages import NOTEBOOK, code_blocks


def without_times(document):
    return [point | {"assessed_at": None} for point in document["points"]]


def test_the_notebook_gives_what_the_commands_give(shared_data, pqnet, tmp_path, monkeypatch):
    week = sorted((shared_data / "trends/sonel-csv").glob("*.csv"))
    for path in (*week, *(shared_data / "waveforms/comtrade").glob("generator_dip_60hz.*")):
        (tmp_path / path.name).symlink_to(path)
    monkeypatch.chdir(tmp_path)
    cells = {}
    for language, _, code in code_blocks(NOTEBOOK):
        assert language == "python"
        exec(compile(code, NOTEBOOK.name, "exec"), cells)

    assert cells["judged"].verdict == "pass"
    first_page = PdfReader(tmp_path / "dabrowa.pdf").pages[0].extract_text()
    assert "Pass" in first_page and "0.373" in first_page  # Plt 95 % of phase 1, by trends/expected.json
    # The deepest phase falls to 71 % of 13.8 kV / √3, by waveforms/SOURCES.md.
    assert list(cells["dips"]["extreme_voltage"]) == [pytest.approx(0.71 * 13800 / 3**0.5, rel=0.06)]

    # The commands work on another database, which starts empty.
    options = ("--point", "dabrowa", "--nominal-voltage", 230, "--timezone", "Europe/Warsaw")
    imported = pqnet.json("import", *(path.name for path in week), *options)
    assert cells["imported"].to_dict()["files"] == imported["files"]
    assert cells["imported"].to_dict()["points"][0]["records"] == imported["points"][0]["records"]
    judged = pqnet.json("assess", "--point", "dabrowa", "--from", "2019-10-18")
    assert without_times(cells["judged"].to_dict()) == without_times(judged)
    pqnet("export", "--point", "dabrowa", "--columns", "u_rms,pst", "--output", "records.csv")
    exported = pd.read_csv("records.csv", index_col="start", parse_dates=True)
    assert list(cells["records"].columns) == list(exported.columns)
    assert list(cells["records"].index) == list(exported.index)
    assert list(cells["records"]["pst_2"]) == pytest.approx(list(exported["pst_2"]), nan_ok=True)
    measured = pqnet.json("measure", "generator_dip_60hz.cfg")
    assert json.loads(json.dumps(cells["fault"].to_dict())) == measured
