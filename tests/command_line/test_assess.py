"""`pqnet assess`, `rules`, `campaign` and `survey`."""

from datetime import timedelta

import pytest

from pqnet_central.services.assessment import assess_points
from pqnet_central.services.location import locate_sources
from pqnet_central.services.survey import survey_points
from pqnet_central.store.assessments import list_summaries
from pqnet_schema.errors import InputError
from tests.central.compliance.stored import OWN_RULES, store_week
from tests.central.compliance.weeks import WEEK, point_at


@pytest.fixture
def two_points(engine):
    with engine.begin() as connection:
        store_week(connection, point_at(id="[bold]quiet"), pst=0.3, u_rms=230)
        store_week(connection, point_at(id="furnace", load_type="heavy industry"), pst=1.5)


def test_the_sonel_week_passes_with_the_published_percentiles(pqnet, shared_data):
    files = sorted((shared_data / "trends" / "sonel-csv").glob("*.csv"))
    pqnet("import", *files, "--point", "dabrowa", "--nominal-voltage", 230)
    [result] = pqnet.json("assess", "--from", "2019-10-18")["points"]
    assert (result["verdict"], result["start"], result["coverage"]) == ("pass", "2019-10-17T22:00:00Z", 1)
    expected = {"plt": [0.373, 0.371, 0.367], "u_thd": [2.05, 1.99, 1.96], "u_unbalance": [0.32]}
    for quantity, values in expected.items():
        found = [check["value"] for check in result["checks"] if check["quantity"] == quantity]
        assert found == pytest.approx(values, abs=0.02)


def test_verdicts_are_printed_and_stored(pqnet, engine, two_points):
    rows = [line.split() for line in pqnet("assess").stdout.splitlines() if "2026-01-05" in line]
    assert {row[0]: row[3] for row in rows} == {"[bold]quiet": "pass", "furnace": "fail"}
    assert (
        "Fails EN 50160"
        in pqnet("assess", "--week", "2026-W02", "--point", "furnace", "--revision", 1).stdout
    )
    with engine.connect() as connection:
        assert [summary.revision for summary in list_summaries(connection)] == [1, 1]


def test_a_week_that_is_only_part_recorded_points_to_seven_whole_days(pqnet, engine):
    with engine.begin() as connection:
        store_week(connection, start=WEEK.span().start + timedelta(days=3), pst=0.3)
    assert "only a part of 2026-W03. For seven whole days: --from 2026-01-08" in pqnet("assess").stderr


def test_trying_a_rules_file_stores_nothing_and_loading_it_makes_it_known(
    pqnet, engine, tmp_path, two_points
):
    (tmp_path / "ours.toml").write_text(OWN_RULES)
    tried = pqnet.json("assess", "--rules", "ours.toml", "--minimum-usable", 50)["points"]
    assert {(r["rules"], r["verdict"], r["basis"]["minimum_usable_percent"]) for r in tried} == {
        ("ours", "fail", 50)
    }
    with engine.connect() as connection:
        assert list_summaries(connection) == []
    pqnet("rules", "load", "ours.toml")
    ours = pqnet.json("rules", "list")["rules"][-1]
    assert pqnet("rules", "show", ours["digest"][:12]).stdout == OWN_RULES


def test_a_campaign_is_surveyed(pqnet, tmp_path, two_points):
    (tmp_path / "c.toml").write_text(
        'id = "c"\n[[stay]]\ndevice = "m"\npoint = "furnace"\nstart = 2026-01-05\n'
    )
    pqnet("campaign", "load", "c.toml")
    assert "still there" in pqnet("campaign", "list").stdout
    printed = pqnet("survey", "--campaign", "c", "--output", "survey.html").stdout
    assert "problem, heavy industry" in printed
    assert "quiet" not in printed
    assert "furnace" in (tmp_path / "survey.html").read_text()


def test_a_misspelt_point_is_named(pqnet, two_points):
    failed = pqnet("assess", "--point", "furnac", "--json", status=2)
    assert (failed.stdout, failed.stderr) == ("", "pqnet: unknown point 'furnac'; did you mean 'furnace'?\n")


@pytest.mark.parametrize(
    ("service", "command"),
    [(assess_points, "assess"), (locate_sources, "locate"), (survey_points, "survey")],
)
def test_a_service_answers_as_its_command_does(pqnet, engine, two_points, service, command):
    printed = pqnet.json(command, "--week", "2026-W02")
    for week in ("2026-W02", WEEK, WEEK.first_day):
        assert service(engine, week=week).to_dict() == printed


@pytest.mark.parametrize(
    ("service", "options", "cause"),
    [
        (assess_points, {"week": "2026-W02", "start": "2026-01-05"}, "not both"),
        (assess_points, {"point": "furnac"}, "did you mean 'furnace'"),
        (assess_points, {"minimum_usable": 0}, "from 1 to 100"),
        (assess_points, {"revision": 0}, "from 1 to"),
        (assess_points, {"revision": 1, "rules": "turkey"}, "cannot be combined"),
        (locate_sources, {"exponent": 9}, "from 1 to 4"),
        (survey_points, {"week": "2026-W02", "campaign": "c"}, "not both"),
    ],
)
def test_a_service_checks_its_options_itself(engine, two_points, service, options, cause):
    with pytest.raises(InputError, match=cause):
        service(engine, **options)
