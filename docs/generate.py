"""Writes the reference tables that follow from the code, below the marker in each page: `make generated`."""

import inspect
import re
import tempfile
from itertools import groupby
from pathlib import Path

import typer
from sqlalchemy import text

import pqnet
from pqnet.cli.main import build_app
from pqnet.embedded import open_services
from pqnet.interface import results
from pqnet_schema.db import core
from pqnet_schema.records import QUANTITIES

MARKER = "<!-- Generated from here on by `make generated`. -->\n"
_PYTHON_NAMES = ("measure_files", "measure", "Meter", "Measurement", "open_store", "Store")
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


def documented():
    """The functions, classes and methods of the Python reference, by their titles."""
    named = {f"pqnet.{name}": getattr(pqnet, name) for name in _PYTHON_NAMES}
    named |= {each.__name__: each for each in (results.Result, *results.Result.__subclasses__())}
    found = {}
    for title, thing in named.items():
        found[title] = thing
        for name, member in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(member) and member.__doc__ and not name.startswith("_"):
                found[f"{thing.__name__}.{name}"] = member
    return found


def _signature(title, thing):
    if inspect.isclass(thing) and thing is not pqnet.Meter:
        return ""
    signature = inspect.signature(thing)
    bare = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return f"`{title}{inspect.Signature(bare)}`\n\n"


def _markdown(docstring):
    """From numpydoc: lists of names become tables, and examples become code."""
    about, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring + "\n", flags=re.M)
    parts = [about.strip()]
    for heading, body in zip(sections[::2], sections[1::2], strict=True):
        entries = [
            (name, " ".join(words.split()))
            for name, words in re.findall(r"^(\S.*)\n((?: .*\n)*)", body, re.M)
        ]
        if heading == "Examples":
            parts.append(re.sub(r"^>>> (?:.+\n)+", r"```pycon\n\g<0>```\n", body, flags=re.M).strip())
        elif heading in ("Parameters", "Other Parameters", "Attributes"):
            rows = [
                [f"`{name.partition(' : ')[0]}`", name.partition(" : ")[2], words] for name, words in entries
            ]
            parts.append(table([heading, "Type", "Meaning"], rows).strip())
        elif heading in ("Returns", "Raises"):
            parts += [f"{heading} `{name}`. {words}".strip() for name, words in entries]
        else:
            parts.append(f"{heading}: {body.strip()}")
    return "\n\n".join(parts)


def python_interface():
    return "".join(
        f"\n{'###' if '.' in title.removeprefix('pqnet.') else '##'} {title}\n\n"
        f"{_signature(title, thing)}{_markdown(inspect.getdoc(thing))}\n"
        for title, thing in documented().items()
    )


def pages(connection):
    """Each page's path, and the text that it should hold."""
    generated = {"records.md": quantities(), "sql.md": views(connection), "cli.md": command_line()}
    generated["python.md"] = python_interface()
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
