"""`imported_by_0.1.json` lists what the docs, tests and benchmarks of 0.1 import, with its arguments."""

import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from pqnet_schema.moved import MOVED
from tests.compatibility.interface import arguments

IMPORTED = json.loads(Path(__file__).with_name("imported_by_0.1.json").read_text("utf-8"))


def find(path):
    module, _, name = path.partition(":")
    return getattr(__import__(module, fromlist=[name]), name) if name else import_module(module)


def test_every_imported_name_is_there_with_its_arguments():
    lost = {path: set(old) - set(arguments(find(path))) for path, old in IMPORTED.items() if old}
    assert {path: names for path, names in lost.items() if names} == {}
    assert all(find(path) is not None for path in IMPORTED)


def test_an_old_name_is_the_same_object_as_the_new_one():
    for old, new in MOVED.items():
        if ":" in old:
            assert find(old) is find(new if ":" in new else f"{new}:{old.partition(':')[2]}"), old
        else:
            assert set(dir(find(new))) <= set(dir(find(old))), old


def test_a_patch_under_an_old_name_reaches_the_new_module(monkeypatch):
    monkeypatch.setattr("pqnet.services.open_services", len)
    assert find("pqnet.embedded:open_services") is len


def test_an_old_name_can_be_the_first_import_of_a_program():
    program = "from pqnet_edge.spool import Spool; from pqnet.services.postgres import *"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
