from datetime import timedelta

import pytest

from pqnet_central.analysis.compliance.results import Check
from pqnet_central.analysis.dips import Disturbance
from pqnet_central.analysis.survey import SurveyPoint, survey
from pqnet_central.reports.html import to_html
from pqnet_central.reports.pdf import to_pdf
from pqnet_central.reports.survey import survey_document
from tests.central.compliance.test_survey import EXCEEDING, MVA
from tests.central.reports.samples import START, figure, pdf_pages, table

# 60 % for 100 ms lies outside ITIC (70 %) and inside SEMI F47 (50 %).
DIP = Disturbance(kind="dip", start=START, seconds=0.1, percent=60)


def station(number, percent, mva, load_type):
    verdict, outcome = ("fail", "problem") if percent > 5 else ("pass", "within_limit")
    judged = {"value": 1.0, "limit": 0.72, "exceeded_percent": percent, "verdict": verdict}
    return SurveyPoint(
        **dict.fromkeys(("point", "station", "bus"), f"TS {number}"),
        is_feeder=True,
        kv=154,
        load_type=load_type,
        short_circuit_mva=mva,
        device=None,
        start=START,
        end=START + timedelta(days=7),
        rules="turkey",
        coverage=1,
        simulated=False,
        plt=Check(quantity="plt", statistic="p95", source="Farsadi", status="one source", **judged),
        outcome=outcome,
        sarfi={"70": 1},
        monitored_days=7,
        disturbances=[DIP],
    )


def farsadi_s_table_3():
    rows = enumerate(zip(EXCEEDING, MVA, strict=True), start=1)
    return survey("Turkey", [station(n, *row, "heavy industry" if n <= 4 else "urban") for n, row in rows])


def test_the_report_prints_farsadi_s_tables():
    document = survey_document(farsadi_s_table_3())
    assert document.blocks[0].headline == "Flicker is a problem at 14 of the 23 points judged"
    stations = table(document, "stations-154kV")
    assert [row["Group mean (MVA)"] for row in stations] == ["5,320.5"] * 4 + ["963.8"] * 10 + ["2,273.9"] * 9
    assert list(table(document, "sites")[0].values()) == ["154 kV", "4", "4", "19", "19", "23", "23"]
    assert [row["With a problem (%)"] for row in table(document, "by-load-type")] == ["100.0", "52.6"]
    assert table(document, "sarfi") == [
        {"Index": "SARFI 70", "All points": "23", "Per point and 30 days": "4.29"}
    ]
    assert "Outside (23)" in figure(document, "Events against the ITIC").svg
    assert "Outside (0)" in figure(document, "Events against the SEMI F47").svg
    assert "Allowed: 5 %" in "".join(pdf_pages(to_pdf(document)))


@pytest.mark.parametrize(("types", "corner"), [(4, "Voltage level"), (9, "Load type")])
def test_many_load_types_run_down_the_page(types, corner):
    document = survey_document(survey("Many", [station(n, 0, None, f"type {n}") for n in range(types)]))
    assert table(document, "sites")[-1][corner] == "Total"


def test_an_empty_survey_says_so():
    assert "No point could be judged" in to_html(survey_document(survey("Nothing", [])))
