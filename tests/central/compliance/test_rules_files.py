import pytest

from pqnet_central.rules.catalogue import BUILT_IN, built_in, built_in_text, parse_rules, read_own_rules
from pqnet_central.services.rules import find_rules
from pqnet_central.store.rules import load_rules, store_rules
from pqnet_schema.errors import InputError
from tests.central.compliance.stored import OWN_RULES

FAULTY = """\
name = "Our rules!"
minimum_usable_percent = 120

[[limit]]
quantity = "flicker"
percentile = 95
upper = -1
source = "x"
status = "one source"

[[limit]]
quantity = "u_harmonics"
percentil = 95
orders = { 5 = 6, 3-7 = 5 }
source = "x"
status = "sure"

[[limit]]
quantity = "u_rms"
percentile = 95
lower = 207
upper = 253
above_kv = 36
up_to_kv = 1
status = "confirmed"
"""


def test_every_error_is_listed_with_its_place(tmp_path):
    path = tmp_path / "ours.toml"
    path.write_text(FAULTY)
    with pytest.raises(InputError) as raised:
        read_own_rules(path)
    for expected in [
        "line 1: name: must be lower-case letters",
        "line 1: title: is required",
        "line 2: minimum_usable_percent",
        "line 5: limit 1, quantity",
        "line 7: limit 1, upper: should be greater than 0",
        "line 11: limit 2, percentile: is required",
        "line 13: limit 2, percentil: unknown key; did you mean percentile?",
        "line 14: limit 2, orders: order 5 is given twice",
        "line 16: limit 2, status",
        "line 18: limit 3, source: is required",
        "line 21: limit 3, lower: is in % of nominal",
        "line 22: limit 3, upper: is in % of nominal",
        "line 24: limit 3, up_to_kv: must be more than above_kv",
    ]:
        assert f"ours.toml {expected}" in str(raised.value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("upper = 0.2", "", "plt needs upper"),
        ("upper = 0.2", "upper = 0.2\nlower = 0.1", "lower: does not apply to plt"),
        ("upper = 0.2", 'upper = 0.2\nperiod = "day"', "no 3-second values"),
        ("upper = 0.2", "upper = nan", "upper"),
        ("upper = 0.2", "upper = true", "upper"),
        ('"ours"', '"en50160"', "built-in"),
    ],
)
def test_a_limit_that_could_not_be_applied_is_refused(tmp_path, old, new, message):
    path = tmp_path / "ours.toml"
    path.write_text(OWN_RULES.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_own_rules(path)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_copy_saved_by_windows_reads_the_same(tmp_path, connection, name):
    path = tmp_path / "copy.toml"
    path.write_bytes(built_in_text(name).replace("\n", "\r\n").encode("utf-16"))
    assert find_rules(connection, str(path)).digest == built_in(name).digest


def test_an_unknown_name_lists_the_known(connection):
    with pytest.raises(InputError, match="known: en50160, iec61000-3-7, ieee519, turkey"):
        find_rules(connection, "en5016")


def test_own_rules_stored_under_a_name_that_is_now_built_in_stay(connection):
    text = OWN_RULES.replace('"ours"', '"erec-p28"')
    store_rules(connection, parse_rules(text), text)
    assert load_rules(connection, "erec-p28").title == "Our limits"
