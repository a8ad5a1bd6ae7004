"""The short version of benchmarks/faults.py: each kind of fault once."""

from tests.end_to_end.fault_run import FLAWS, MIX, fault_run, plan
from tests.end_to_end.fault_site import WEEK_INTERVALS


def test_no_fault_loses_doubles_or_changes_anything(tmp_path):
    with fault_run(tmp_path, agents=4, seed=1) as run:
        run.run(plan(len(MIX), seed=1))
        found = run.audit()
    assert run.struck.keys() == set(run.kinds)
    assert found == dict.fromkeys(FLAWS, 0) | {"stored": 4 * (WEEK_INTERVALS + 2)}
