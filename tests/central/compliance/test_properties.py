"""What no change to a failing week may do."""

import numpy as np
import pytest

from pqnet_central.importers.options import ImportOptions
from pqnet_central.services.exporting import export_point
from pqnet_central.services.importing import store_files
from pqnet_central.services.judging import assess, update_assessment
from pqnet_central.store.network import store_network
from pqnet_schema.network import Network
from tests.central.compliance.stored import store_week
from tests.central.compliance.supplies import failing_supply
from tests.central.compliance.weeks import WEEK, judged, point_at


def seeds(quick, in_all):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(quick, in_all))]


def findings(result):
    return [(check.verdict, check.value, check.used, check.flagged) for check in result.checks]


@pytest.mark.parametrize("seed", seeds(4, 60))
@pytest.mark.parametrize("extremes", [True, False])
def test_a_worse_voltage_never_turns_a_fail_into_a_pass(seed, extremes):
    supply = failing_supply(seed)
    assert judged(**supply.metered(extremes)).verdict == "fail"
    # The first steps take the voltage to the thresholds, where the flags begin.
    steps = [*np.random.default_rng(seed).uniform(0.03, 0.12, 4), 0.3, 0.9, 3]
    worse = [
        *(supply.moved(by, supply.phases, supply.steps) for by in steps),
        *(supply.moved(by) for by in steps[:2]),
        *(supply.distorted(factor) for factor in (1.5, 100)),
    ]
    for result in (judged(**each.metered(extremes)) for each in worse):
        # Without its extremes, a voltage that hovers above 92 % looks like one with many dips.
        assert result.verdict != "pass" or (not extremes and "flagged values put back" in result.reason)


@pytest.mark.parametrize("seed", seeds(4, 40))
def test_a_pass_names_the_column_whose_loss_it_rests_on(seed):
    supply = failing_supply(seed)
    columns, judged_as = supply.metered(), {"pst": "plt"}.get(supply.fault, supply.fault)
    for name in columns:
        result = judged(**{other: values for other, values in columns.items() if other != name})
        assert result.verdict == ("pass" if name == supply.fault else "fail")
        assert (judged_as in result.not_covered) == (name == supply.fault)
    if supply.fault != "u_unbalance":
        columns[supply.fault][:, supply.phases] = np.nan
        result = judged(**columns)
        assert result.verdict == "pass" and judged_as in result.not_covered


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_a_week_keeps_its_verdict_through_files_and_through_settings_changed_back(engine, tmp_path, seed):
    columns = failing_supply(seed + 1).moved(0.075).metered()
    with engine.begin() as connection:
        direct = assess(connection, store_week(connection, **columns), WEEK)
        store_week(connection, point_at(id="flagless"), **columns | {"flagged": False})
    assert direct.verdict == "fail" and direct.basis.flagged_records
    for source, name in (("p", "week.csv"), ("p", "week.pqd"), ("flagless", "flagless.csv")):
        export_point(engine, source, path := tmp_path / name)
        if source == "flagless":
            rows = [line.split(",") for line in path.read_text().splitlines()]
            kept = [at for at, heading in enumerate(rows[0]) if heading not in ("flagged", "origin")]
            path.write_text("\n".join(",".join(row[at] for at in kept) for row in rows))
        with engine.begin() as connection:
            options = ImportOptions(point=name, nominal_voltage=230)
            point = store_files(connection, [path], options).points[0].point
            first = update_assessment(connection, point, WEEK)
            assert first.verdict == "fail"
            if source == "flagless":
                assert first.basis.derived_flags
            else:
                assert findings(first) == [pytest.approx(each) for each in findings(direct)]
            for change in ({"nominal_voltage": 205}, {"timezone": "Asia/Tokyo"}, {"rules": "turkey"}):
                for settings in (point.model_copy(update=change), point):
                    store_network(connection, Network(points=[settings]))
                    again = update_assessment(connection, settings, WEEK)
                assert (again.checks, again.doubts, again.basis) == (first.checks, first.doubts, first.basis)
