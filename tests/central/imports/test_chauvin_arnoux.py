"""A real C.A 8336 workbook, against a separate calculation in pandas.

It is `OLD/data/*.xlsx` of the public repository dal3006/PowerQualityAnalyser_data_processing, and may not
be copied into this one. Give its path as PQNET_TEST_CA8336.
"""

import math
import os
from pathlib import Path

import numpy as np
import pytest

from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.importing import store_files
from pqnet_central.store.columns import load_columns

WORKBOOK = os.environ.get("PQNET_TEST_CA8336")


@pytest.mark.skipif(not WORKBOOK, reason="PQNET_TEST_CA8336 does not name the C.A 8336 workbook")
def test_the_workbook_is_read_without_a_mapping(connection):
    pandas = pytest.importorskip("pandas")

    def sheet(name):
        rows = pandas.read_excel(WORKBOOK, name, header=1, na_values="- - -", engine="calamine")
        rows = rows.dropna(subset="Date:")
        rows.index = pandas.to_datetime(rows["Date:"] + " " + rows["Heure:"], dayfirst=True, utc=True)
        return rows.sort_index()

    store_files(connection, [Path(WORKBOOK)], ImportOptions(point="a", nominal_voltage=230))
    trend, percent = sheet("Enregistrement"), sheet("V H Harmoniques %")
    stored = load_columns(connection, "a")
    assert np.array_equal(pandas.to_datetime(stored.start, unit="s", utc=True), trend.index)
    headings = {
        "u_rms": "V{} rms",
        "u_rms_min": "V{} rms MIN 1/2 période",
        "u_thd": "V{} THDf",
        "pst": "Pst{}",
    }
    headings |= {"plt": "Plt{}", "i_rms": "A{} rms", "i_thd": "A{} THDf", "active_power": "P{} (W)"}
    headings |= {"reactive_power": "Q{} (var)", "frequency": "F", "u_unbalance": "Vunb (u2)"}
    for name, heading in headings.items():
        expected = trend[list(dict.fromkeys(heading.format(phase) for phase in (1, 2, 3)))].to_numpy(float)
        np.testing.assert_allclose(stored[name], expected.squeeze(), rtol=1e-6, err_msg=name)
    for order in range(2, 26):
        own = 100 * stored["u_harmonics"][:, :, order] / stored["u_harmonics"][:, :, 1]
        expected = percent[[f"V{phase} H{order}" for phase in (1, 2, 3)]].to_numpy(float)
        rank = math.ceil(0.95 * len(own)) - 1
        assert np.sort(own, axis=0)[rank] == pytest.approx(np.sort(expected, axis=0)[rank], abs=0.005)
