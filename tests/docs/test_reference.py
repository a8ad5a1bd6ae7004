"""The reference pages say what the code does."""

import re

import pytest
from sqlalchemy import text

from docs import generate
from pqnet_central.rules.catalogue import read_own_rules
from pqnet_edge.agent.config import read_config
from pqnet_schema.events import Event
from pqnet_schema.network import Point
from pqnet_schema.network_file import read_network
from pqnet_schema.records import Mark, Record
from tests.docs.pages import REFERENCE, ROOT, TUTORIALS, code_blocks

SHOWN_COMMAND = re.compile(r"(?:`|^\$ |^    |\$\(|^(?=pqnet \w+ .*--))(pqnet (?!is )[a-z][^`#)|\n]*)", re.M)
every_page = pytest.mark.parametrize("page", REFERENCE + TUTORIALS, ids=lambda page: page.stem)


def test_the_generated_pages_are_up_to_date(connection):
    for path, content in generate.pages(connection).items():
        assert path.read_text("utf-8") == content, "run: make generated"


def test_every_field_is_explained():
    records, network = ((ROOT / "docs" / name).read_text("utf-8") for name in ("records.md", "network.md"))
    assert [
        name for name in (*Record.model_fields, *Event.model_fields, *Mark) if f"`{name}`" not in records
    ] == []
    assert [name for name in Point.model_fields if f"`{name}`" not in network] == []


def test_every_command_and_flag_that_is_shown_exists():
    commands = generate.commands()
    commands["pqnet agent"] = commands["pqnet agent run"]
    groups = {name.rpartition(" ")[0] for name in commands} - {"pqnet"}
    checked, wrong = 0, []
    for page in REFERENCE:
        content = page.read_text("utf-8").replace("\\\n", " ")
        for line in SHOWN_COMMAND.findall(content):
            words = line.split()
            command = commands.get(" ".join(words[:3])) or commands.get(" ".join(words[:2]))
            flags = {
                flag for each in getattr(command, "params", []) for flag in (*each.opts, *each.secondary_opts)
            }
            checked += 1
            if (not command and line not in groups) or set(
                re.findall(r"(?<![\w-])--[a-z-]+", line)
            ) - flags - {"--help"}:
                wrong.append(f"{page.name}: {line}")
    assert wrong == [] and checked > 50


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                target
            )


def test_the_python_and_sql_examples_run(connection, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = 0
    for page in REFERENCE:
        names = {}
        for language, _, code in code_blocks(page):
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "sql":
                connection.execute(text(code))
            ran += language in ("python", "sql")
    assert ran >= 2


@pytest.mark.parametrize(
    ("name", "read"), [("network", read_network), ("agent", read_config), ("compliance", read_own_rules)]
)
def test_the_example_settings_files_are_valid(tmp_path, name, read):
    (example,) = [code for language, _, code in code_blocks(ROOT / f"docs/{name}.md") if language == "toml"]
    (tmp_path / "example.toml").write_text(example, "utf-8")
    assert read(tmp_path / "example.toml")
