import json

from tests.compatibility.interface import PROMISED, current_interface


def members(interface):
    return {(name, member) for name, listed in interface.items() for member in ("", *listed)}


def test_the_public_interface_is_the_promised_one(engine, tmp_path):
    promised, current = (
        members(json.loads(PROMISED.read_text("utf-8"))),
        members(current_interface(engine, tmp_path)),
    )
    assert promised - current == set(), "programs written against a release rely on these"
    assert current - promised == set(), "to promise these too, run: python -m tests.compatibility.interface"
