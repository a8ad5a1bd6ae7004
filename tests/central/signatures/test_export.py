"""Signatures through the record CSV."""

import numpy as np
import pytest

from benchmarks.signature_weeks import DrawnSites
from pqnet_central.store.records import load_records
from pqnet_schema.records import Record
from pqnet_schema.signatures import as_text
from tests.central.reports.samples import add_point, at


@pytest.mark.long
def test_signatures_come_back_from_an_export(pqnet, engine):
    signatures = [*map(as_text, DrawnSites(np.ones((1, 1)), np.ones((1, 2)), {0: 0}).signatures(0)), None]
    records = [Record(start=at(n), pst=[0.5] * 3, signature=each) for n, each in enumerate(signatures)]
    with engine.begin() as connection:
        add_point(connection, "mill", records)
        add_point(connection, "copy", [Record(start=at(9), pst=[0.4] * 3)])
    (pqnet.folder / "copy.csv").write_text(
        pqnet("export", "--point", "mill").stdout.replace("\nmill,", "\ncopy,"), "utf-8"
    )
    pqnet("import", "copy.csv")
    with engine.connect() as connection:
        assert [record.signature for record in load_records(connection, "copy")[:3]] == signatures
