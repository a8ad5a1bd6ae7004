from dataclasses import replace

import pytest

from pqnet.conformance.bench import worst
from pqnet.conformance.case import Reading
from pqnet.conformance.runner import Row, run_cases, select_cases


def test_the_quick_subset_covers_every_group_and_passes(pqnet_alone, tmp_path):
    result = pqnet_alone.json("conformance", "--quick", "--output", "table.html")
    assert {row["group"] for row in result["rows"]} >= {
        c.group for c in select_cases() if "A10" not in c.group
    }
    assert [row for row in result["rows"] if row["verdict"] != "pass"] == []
    assert "certifies no hardware" in (tmp_path / "table.html").read_text()


@pytest.mark.long
def test_every_row_passes():
    rows = [row for rows in run_cases(select_cases()) for row in rows]
    assert [row.to_dict() for row in rows if row.verdict != "pass"] == []


@pytest.mark.parametrize(
    ("measured", "limit", "verdict"),
    [
        (1.05, None, "pass"),
        (1.2, None, "fail"),
        (None, None, "fail"),
        (1.2, "x", "stated_limit"),
        (None, "x", "fail"),
    ],
)
def test_verdicts(measured, limit, verdict):
    case = replace(select_cases()[0], stated_limit=limit)
    assert Row(case, Reading("Pst", 1, measured, 0.08)).verdict == verdict


def test_the_worst_of_many_values_is_judged_and_a_missing_one_is_the_worst():
    assert worst("u", [1, 10], [1.1, 10.5], [0.11, 1]).measured == 1.1
    assert worst("u", 1, [1, None], 1).measured is None
    assert worst("u", 1, [], 1).measured is None
