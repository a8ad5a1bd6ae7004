"""Writes the reference tables that follow from the code, below the marker in each page: `make generated`."""

import tempfile
from itertools import groupby
from pathlib import Path

import typer
from sqlalchemy import text

from pqnet.cli.main import build_app
from pqnet.embedded import open_services
from pqnet_schema.db import core
from pqnet_schema.records import QUANTITIES

MARKER = "<!-- Generated from here on by `make generated`. -->\n"
_VIEW_COLUMNS = """
    SELECT c.relname, obj_description(c.oid), a.attname, format_type(a.atttypid, NULL),
           col_description(c.oid, a.attnum)
    FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
    WHERE c.relnamespace = 'pq'::regnamespace ORDER BY c.oid, a.attnum
"""


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def quantities():
    def columns(quantity):
        first, *others = quantity.columns
        return f"`{first}`" + (f" … `{others[-1]}`" if others else "")

    rows = [
        [f"`{q.name}`", q.unit, q.description, q.aggregation.value, columns(q) if q.shape else ""]
        for q in QUANTITIES.values()
    ]
    return "\n" + table(["Field", "Unit", "Meaning", "Aggregated as", "Columns"], rows)


def view_columns(connection):
    return connection.execute(text(_VIEW_COLUMNS)).all()


def views(connection):
    values = {column for quantity in core.PLAIN for column in quantity.columns}
    parts = []
    for (view, about), columns in groupby(view_columns(connection), lambda row: row[:2]):
        rows = [
            [f"`{name}`", kind.replace("timestamp with time zone", "timestamptz"), comment]
            for *_, name, kind, comment in columns
            if view != "records" or name not in values
        ]
        if view == "records":
            rows.append(["`u_rms_1`, `pst_1`, …", "real", "See [the quantities](records.md#quantities)"])
        parts.append(f"\n### pq.{view}\n\n{about}\n\n" + table(["Column", "Type", "Unit and meaning"], rows))
    return "".join(parts)


def commands(command=None, name="pqnet"):
    """Every command that can be run, by its full name."""
    command = command or typer.main.get_command(build_app())
    if not hasattr(command, "commands"):
        return {name: command}
    return {
        full_name: leaf
        for word, child in command.commands.items()
        for full_name, leaf in commands(child, f"{name} {word}").items()
    }


def command_line():
    parts = []
    for name, command in commands().items():
        arguments = [each.name.upper() for each in command.params if each.param_type_name == "argument"]
        rows = [
            [
                f"`{_usage(each)}`",
                " ".join(
                    filter(None, [each.help, _default(each), each.envvar and f"Variable: `{each.envvar}`."])
                ),
            ]
            for each in command.params
            if each.name != "data_dir" and not each.hidden
        ]
        about = " ".join(command.help.split())
        parts.append(f"\n## {' '.join([name, *arguments])}\n\n{about}\n")
        parts.append("\n" + table(["Option", "Meaning"], rows) if rows else "")
    return "".join(parts)


def _usage(parameter):
    if parameter.param_type_name == "argument":
        return parameter.name.upper()
    return f"{', '.join(parameter.opts)} {parameter.metavar or ''}".strip()


def _default(option):
    is_stated = type(option.default) in (str, int, float) and option.default != ""
    return f"Default: {option.default}." if is_stated else "Required." * option.required


def pages(connection):
    """Each page's path, and the text that it should hold."""
    generated = {"records.md": quantities(), "sql.md": views(connection), "cli.md": command_line()}
    paths = {Path(__file__).with_name(name): tail for name, tail in generated.items()}
    return {
        path: path.read_text("utf-8").partition(MARKER)[0] + MARKER + tail for path, tail in paths.items()
    }


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as folder,
        open_services(folder) as services,
        services.engine.connect() as store,
    ):
        for path, content in pages(store).items():
            path.write_text(content, "utf-8")
