"""The docstrings name their arguments, and their examples run."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import pqnet
from docs.generate import documented
from tests.docs.pages import ROOT
from tests.interface.weeks import write_week

WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts)
    for folder, package in (
        ("", "pqnet"),
        ("edge", "pqnet_edge"),
        ("central", "pqnet_central"),
        ("schema", "pqnet_schema"),
    )
    for path in (ROOT / folder / package).rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)


def run(example, **names):
    example.globs.update(names)
    output = []
    failed, _ = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=output.append)
    assert not failed, "".join(output)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, databases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [each for each in doctest.DocTestFinder().find(import_module(module)) if each.examples]
    assert examples
    for example in examples:
        if not example.name.startswith("pqnet.interface.store.Store."):
            run(example)
            continue
        with databases.fresh() as url, pqnet.open_store(url=url) as store:
            store.import_files(write_week(Path("week.csv"), pst=1.2), "village", nominal_voltage=230)
            run(example, store=store)


def test_the_reference_names_every_argument():
    unnamed = [
        f"{title}: {name}"
        for title, thing in documented().items()
        if inspect.isfunction(thing)
        for name in inspect.signature(thing).parameters
        if name != "self" and name not in thing.__doc__
    ]
    assert unnamed == []
