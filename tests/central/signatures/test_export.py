"""Signatures through the record CSV, and through a backup."""

import numpy as np
import pytest

from benchmarks.signature_weeks import DrawnSites
from pqnet.embedded import programs_folder
from pqnet_central.store.backup import back_up, restore
from pqnet_central.store.database import connect
from pqnet_central.store.records import load_records
from pqnet_schema.records import Record
from pqnet_schema.signatures import as_text
from tests.central.reports.samples import add_point, at

SIGNATURES = [*map(as_text, DrawnSites(np.ones((1, 1)), np.ones((1, 2)), {0: 0}).signatures(0)), None]
RECORDS = [Record(start=at(n), pst=[0.5] * 3, signature=each) for n, each in enumerate(SIGNATURES)]


def test_signatures_come_back_from_a_backup(engine, databases, tmp_path):
    with engine.begin() as connection:
        add_point(connection, "mill", RECORDS)
    back_up(engine, tmp_path / "store.dump", [programs_folder()])
    with databases.fresh(migrated=False) as url:
        restored = connect(url)
        restore(restored, tmp_path / "store.dump", [programs_folder()])
        with restored.connect() as connection:
            assert [record.signature for record in load_records(connection, "mill")] == SIGNATURES
        restored.dispose()


@pytest.mark.long
def test_signatures_come_back_from_an_export(pqnet, engine):
    with engine.begin() as connection:
        add_point(connection, "mill", RECORDS)
        add_point(connection, "copy", [Record(start=at(9), pst=[0.4] * 3)])
    (pqnet.folder / "copy.csv").write_text(
        pqnet("export", "--point", "mill").stdout.replace("\nmill,", "\ncopy,"), "utf-8"
    )
    pqnet("import", "copy.csv")
    with engine.connect() as connection:
        assert [record.signature for record in load_records(connection, "copy")[:3]] == SIGNATURES
