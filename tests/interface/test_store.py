import subprocess
import sys

import pytest

from pqnet import InputError, ServiceError, open_store
from tests.interface.weeks import write_week

HOSTILE = "<b>a$x$"


@pytest.fixture
def store(database_url, tmp_path):
    with open_store(url=database_url) as store:
        store.import_files(write_week(tmp_path / "week.csv", pst=1.2), HOSTILE, nominal_voltage=230)
        yield store


def test_importing_pqnet_loads_no_heavy_library():
    program = (
        "import pqnet, sys; sys.exit(bool({'numpy', 'pandas', 'pydantic', 'sqlalchemy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_answers_are_those_of_the_commands(store, pqnet, tmp_path):
    assert store.assess().to_dict() == pqnet.json("assess")
    assert store.locate().to_dict() == pqnet.json("locate")
    assert store.survey().to_dict() == pqnet.json("survey")
    output = tmp_path / "network.xlsx"
    assert store.report(output=output).to_dict() == pqnet.json("report", "--output", output)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("assess", {"point": "nowhere"}),
        ("assess", {"minimum_usable": 150}),
        ("locate", {"exponent": 9}),
        ("survey", {"week": "soon"}),
        ("report", {"output": "week.docx"}),
    ],
)
def test_the_errors_are_those_of_the_commands(store, pqnet, method, options):
    ((name, value),) = options.items()
    with pytest.raises(InputError) as error:
        getattr(store, method)(**options)
    assert pqnet(method, f"--{name.replace('_', '-')}", value, status=2).stderr == f"pqnet: {error.value}\n"


def test_results_show_names_as_text_and_can_be_drawn(store):
    judged = store.assess()
    assert "&lt;b&gt;a$x$: Fail" in judged._repr_html_() and "<b>a" not in judged._repr_html_()
    assert repr(judged).startswith(f"{HOSTILE}: Fail")
    assert judged.plot()._repr_png_().startswith(b"\x89PNG")
    assert judged.to_frame().query("quantity == 'plt'")["value"].max() == pytest.approx(1.2, abs=0.002)
    assert "<b>a" not in store.survey()._repr_html_() + store.locate()._repr_html_()


def test_records_are_indexed_in_utc_and_an_empty_span_keeps_its_columns(store):
    records, none = store.records(HOSTILE), store.records(HOSTILE, start="2030-01-01")
    assert str(records.index.tz) == "UTC" and str(records.index[0]) == "2026-01-05 00:00:00+00:00"
    assert records["u_rms_2"].isna().all()
    assert len(none) == 0 and list(none.columns) == list(records.columns)


def test_slips_are_named(store, tmp_path):
    with pytest.raises(InputError, match=r"no option 'rule'; choose from .*rules"):
        store.assess(rule="ieee519")
    store.close()
    with pytest.raises(InputError, match="closed"):
        store.assess()
    with pytest.raises(ServiceError, match="cannot use the database"):
        open_store(url=f"postgresql:///pqnet?host={tmp_path}")
