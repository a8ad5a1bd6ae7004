"""Reports on the public recordings."""

import pytest

from pqnet_central.reports.pdf import to_pdf
from pqnet_schema.periods import Week
from tests.central.reports.samples import figure, pdf_pages, point_report, table


@pytest.fixture
def report_on(pqnet, engine, shared_data):
    def imported(folder, first_day):
        files = sorted((shared_data / "trends" / folder).glob("*.csv"))
        pqnet("import", *files, "--point", "trafo", "--nominal-voltage", 230, "--timezone", "UTC+2")
        with engine.connect() as connection:
            return point_report(connection, "trafo", Week.parse(first_day))

    return imported


def test_the_sonel_week_passes_with_its_known_percentiles(report_on):
    first_page = " ".join(pdf_pages(to_pdf(report_on("sonel-csv", "2019-10-18")))[0].split())
    assert first_page.index("Pass") < first_page.index("Margins to the limits")
    assert "0.373 0.371 0.367" in first_page
    assert "2.05 1.99 1.96" in first_page
    assert "Voltage unbalance (%) 95 % ≤ 2 0.32" in first_page


def test_the_eberle_interruption_is_told_and_its_flagged_pst_is_shown_but_not_judged(report_on):
    document = report_on("winpq-csv", "2021-08-12")
    # Ten rows of the file read 0 V, in two runs; the recorder then stopped for a while.
    assert "interrupted 2 times, in all for at least 1 h 40 min" in document.blocks[0].lines[-1]
    assert {row["Kind"] for row in table(document, "events")} == {"Long interruption"}
    assert [row["Length"] for row in table(document, "spans") if row["Span"] == "No record"] == ["1 h 50 min"]
    assert "left out: up to 42." in figure(document, "Short-term flicker").svg
    assert "left out: down to 0 V" in figure(document, "Supply voltage").svg
    assert "dips: not recorded" in repr(document.sections)
    assert "Fail" not in {row["Verdict"] for row in table(document, "margins")}
