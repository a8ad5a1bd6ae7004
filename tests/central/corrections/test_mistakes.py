"""Slips that people make with real commands. Each is caught, or put right by the command that is named."""

import hashlib
import re
from datetime import timedelta
from pathlib import Path

import pytest
from sqlalchemy import text

from pqnet_central.reports.mail import mail_settings
from pqnet_central.services.corrections import undo_import
from pqnet_central.services.exporting import export_point
from pqnet_central.services.moved_imports import shift_import
from pqnet_central.services.point_settings import set_point
from pqnet_central.services.report_revisions import issue_report, mail_report
from pqnet_central.services.reporting import make_report
from pqnet_central.store.work import Work, current_clock
from pqnet_schema.errors import InputError
from pqnet_schema.periods import Week
from tests.central.corrections.stores import (
    FIRST,
    MONDAY,
    SECOND,
    add_points,
    case,
    judged,
    load,
    named_command,
    records,
    table,
)
from tests.central.pages.client import fetched
from tests.central.reports.samples import pdf_pages
from tests.receivers import Mailbox

VERDICT_CASES = Path(__file__).parents[1] / "compliance" / "cases"


def test_another_site_s_file_is_not_mailed_and_can_be_taken_back(pqnet, engine, tmp_path, monkeypatch):
    add_points(engine, "a", recipients=["customer@example.org"])
    monkeypatch.setenv("PQNET_USER", "Ayşe")
    load(engine, case(tmp_path, "site-a"), "a")
    wrong = load(engine, case(tmp_path, "site-b"), "a")
    assert "unlike this point's" in wrong.points[0].warnings[0]
    work = Work(Week.parse(SECOND).first_day, "a")
    with Mailbox() as box:
        for name, value in box.environment.items():
            monkeypatch.setenv(name, value)

        def mailed():
            issue_report(engine, work, current_clock(), mail_settings())
            mail_report(engine, work, mail_settings())
            return [message["Subject"] for message in box.messages]

        assert judged(engine, "a", SECOND).verdict == "fail" and mailed() == []
        with pytest.raises(InputError, match="in conflict") as refused:
            load(engine, case(tmp_path, "site-a-week2"), "a")
        undo = named_command(str(refused.value), "imports undo")
        declined = pqnet(*undo, input="n\n", status=2)
        assert "site-b.csv) at 'a': 1,008 records" in declined.stderr and len(records(engine, "a")) == 2016
        (revised,) = pqnet.json(*undo, "--yes", env={"PQNET_USER": "Jan"})["verdicts"]
        assert (revised["before"], revised["verdict"], revised["revision"]) == (
            "fail",
            "insufficient_data",
            2,
        )
        assert mailed() == []
        right = load(engine, case(tmp_path, "site-a-week2"), "a")
        assert (right.weeks[0].assessment.verdict, right.points[0].warnings) == ("pass", [])
        assert len(mailed()) == 1

    latest, undone, _ = pqnet.json("imports", "list")["imports"]
    digest = hashlib.sha256((tmp_path / "site-b.csv").read_bytes()).hexdigest()
    assert (latest["id"], undone["id"], undone["undo_reason"]) == (right.import_id, wrong.import_id, "TEXT")
    assert (undone["imported_by"], undone["files"]) == ("Ayşe", [{"name": "site-b.csv", "sha256": digest}])
    with engine.connect() as connection:
        trail = connection.execute(text("SELECT changed_by, action FROM pq.audit ORDER BY change")).all()
    assert trail == [("Ayşe", "import"), ("Ayşe", "import"), ("Jan", "imports undo"), ("Ayşe", "import")]


def test_a_zone_that_was_set_too_late_is_mended_without_the_file(engine, tmp_path):
    path = case(tmp_path, "site-a")
    imported = load(engine, path, "tz", nominal_voltage=230)
    path.unlink()
    told = " ".join(set_point(engine, "tz", {"timezone": "Europe/Warsaw"}).to_dict()["notes"])
    assert re.search(f"pqnet imports shift {imported.import_id} .*--timezone Europe/Warsaw", told)
    shift_import(engine, imported.import_id, timezone="Europe/Warsaw")
    result = judged(engine, "tz", FIRST)
    assert records(engine, "tz")[0].start == MONDAY - timedelta(hours=1)
    assert (result.verdict, result.coverage, result.doubts) == ("pass", 1, [])


def test_bare_flags_leave_nothing_out_until_a_reason_is_given(engine, tmp_path, monkeypatch):
    add_points(engine, "a")
    load(engine, case(tmp_path, "nominal-slip", VERDICT_CASES), "a", stamps=None)
    flags = case(tmp_path, "flag-evenings")
    (warning,) = load(engine, flags, "a").points[0].warnings
    assert named_command(warning, "exclude add")[2:6] == ["--point", "a", "--from", "2026-02-02T18:00"]
    result = judged(engine, "a", FIRST)
    assert (result.verdict, result.basis.flagged_records) == ("fail", 0)
    assert any("not taken as the meter's" in doubt.text for doubt in result.doubts)

    monkeypatch.setenv("PQNET_USER", "Jan")
    excluded = load(engine, flags, "a", exclude="Works on the line")
    result = judged(engine, "a", FIRST)
    assert (result.verdict, result.verdict_without_exclusions) == ("pass", "fail")
    assert (result.basis.flagged_records, result.basis.excluded_records, len(result.excluded)) == (0, 84, 7)
    assert not any("not taken" in doubt.text for doubt in result.doubts)
    (pdf,) = make_report(engine, point="a", week=FIRST, output=tmp_path / "a.pdf").files
    words = " ".join(" ".join(pdf_pages(pdf.read_bytes())).split())
    assert "Excluded by Jan from 2026-02-02" in words and "Works on the line" in words
    assert "put back, the verdict is: fail" in words

    undo_import(engine, excluded.import_id, "there were no works")
    assert judged(engine, "a", FIRST).verdict == "fail"


def test_flags_set_in_an_exported_file_are_bare_too(engine, tmp_path):
    add_points(engine, "a")
    load(engine, case(tmp_path, "site-b"), "a")
    export_point(engine, "a", output=(path := tmp_path / "a.csv"))
    path.write_text(path.read_text("utf-8").replace(",false,", ",true,", 20), "utf-8")
    assert "were not taken: 20" in load(engine, path, "a").points[0].warnings[0]
    assert not any(record.flagged for record in records(engine, "a"))


def test_secondary_volts_are_imported_with_the_ratio_that_is_named(engine, tmp_path):
    path = case(tmp_path, "secondary-volts")
    with pytest.raises(InputError, match=r"such as --voltage-ratio 200$"):
        load(engine, path, "mv", nominal_voltage=11547)
    result = load(engine, path, "mv", nominal_voltage=11547, voltage_ratio="20000/100").weeks[0].assessment
    first = records(engine, "mv")[0]
    assert (first.u_rms, first.pst, result.verdict) == ([11580], [0.3], "pass")
    assert any("ratio of 200" in doubt.text for doubt in result.doubts)


def test_the_current_s_ratio_scales_amperes_and_watts_but_no_volts_or_percentages(engine, tmp_path):
    columns = {"U1 [V]": 230, "I1 [A]": 2.5, "P1 [W]": 500, "THD I1 [%]": 12}
    path = table(tmp_path, {name: [value] * 6 for name, value in columns.items()})
    result = load(engine, path, "a", nominal_voltage=230, current_ratio="400/5").weeks[0].assessment
    first = records(engine, "a")[0]
    assert (first.u_rms, first.i_rms, first.active_power, first.i_thd) == ([230], [200], [40_000], [12])
    assert "Currents were multiplied by a ratio of 80, as given." in [doubt.text for doubt in result.doubts]


def test_the_audit_page_shows_a_reason_as_text(engine, tmp_path):
    imported = load(engine, case(tmp_path, "site-a"), "a", nominal_voltage=230)
    undo_import(engine, imported.import_id, "<script>wrong</script> Işıklar")
    page = fetched(engine, "/audit?q=isiklar").text
    assert "&lt;script&gt;wrong" in page and "Took back import 1" in page and "new point" not in page
    assert "No change matches" in fetched(engine, "/audit?id=b").text
