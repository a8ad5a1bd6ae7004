"""One signal, through the agent's meter and through both exports."""

from datetime import timedelta

import numpy as np
import pytest

import pqnet
from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.exporting import export_point
from pqnet_central.services.importing import store_files
from pqnet_central.services.judging import assess
from pqnet_central.store.doubts import add_exclusion
from pqnet_central.store.events import store_events
from pqnet_central.store.network import store_network
from pqnet_central.store.records import store_records
from pqnet_schema.network import Network
from pqnet_schema.periods import Span
from tests.central.compliance.weeks import WEEK, point_at

RATE, INTERVALS = 400, 12


def signal(seed):
    """Two hours: a short dip, and then a low voltage, a high one or an outage of 25 to 45 minutes."""
    random = np.random.default_rng(seed)
    level = np.ones(600 * (INTERVALS + 1))
    level[random.integers(700, 1100) :][:2] = 0.6
    level[random.integers(2000, 3000) :][: random.integers(1500, 2700)] = [0.8, 1.15, 0][seed % 3]
    cycle = 230 * np.sqrt(2) * np.sin(2 * np.pi * np.arange(8) / 8)
    return np.repeat(level, RATE) * np.tile(cycle, 50 * len(level))


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6))])
def test_the_agent_the_csv_and_pqdif_agree(engine, tmp_path, seed):
    start, point = WEEK.span().start, point_at()
    measured = pqnet.measure(signal(seed), rate=RATE, nominal_voltage=230, start=start)
    with engine.begin() as connection:
        store_network(connection, Network(points=[point]))
        store_records(connection, "p", measured.records)
        store_events(connection, "p", measured.events)
        add_exclusion(connection, "p", Span(start, start + timedelta(minutes=10)), "setting up; ünïcode")
        direct = assess(connection, point, WEEK)
    assert direct.verdict == ("insufficient_data" if seed % 3 == 2 else "fail")
    for name in ("week.csv", "week.pqd"):
        export_point(engine, "p", tmp_path / name)
        with engine.begin() as connection:
            imported = store_files(
                connection, [tmp_path / name], ImportOptions(point=name, nominal_voltage=230)
            )
            again = assess(connection, imported.points[0].point, WEEK)
        doubts = [each for each in again.doubts if each.kind != "wrong_point"]  # it is a copy of "p"
        assert (again.verdict, doubts) == (direct.verdict, direct.doubts)
        for check, expected in zip(again.checks, direct.checks, strict=True):
            # Files hold seven digits, and a harmonic is the ratio of two such values.
            near = {key: pytest.approx(x, rel=2e-6) for key, x in expected if isinstance(x, float)}
            assert dict(check) == dict(expected) | near, name
        assert [each.reason for each in again.excluded] == ["setting up; ünïcode"]
