import pytest

from pqnet.conformance import papers

# The quick subset has a case of each paper; Geiger's take two seconds each.
CASES = [
    pytest.param(
        case, id=case.name, marks=[pytest.mark.long] * case.name.startswith(("example 2", "example 3"))
    )
    for case in papers.cases()
    if not case.quick
]


@pytest.mark.parametrize("case", CASES)
def test_the_papers_examples_come_out(case):
    readings = case.run()
    assert readings
    assert [reading for reading in readings if not reading.within_tolerance] == []
