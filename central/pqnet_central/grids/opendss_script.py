"""The commands of an OpenDSS script that define its network. Nothing else of it is run.

A script may also solve, plot, write files and start programs. Loads and load shapes are of no use here.
"""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from pqnet_schema.errors import InputError
from pqnet_schema.text import read_text

_MOST_BYTES, _MOST_DEPTH = 256 * 2**20, 20
_CLASSES = frozenset(
    {
        *("circuit", "vsource", "generator", "line", "reactor", "capacitor", "transformer", "autotrans"),
        *("linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode"),
    }
)
_VERBS = frozenset({"new", "edit", "batchedit", "select", "open", "close", "enable", "disable"})
_VALUE = r"""(?:"[^"]*"|'[^']*'|\[[^\]]*\]|\([^)]*\)|\{[^}]*\}|[^\s,]+)"""
_SETTING = re.compile(rf"\b(?:voltagebases|defaultbasef\w*|basefreq\w*|earthmodel)\s*=\s*{_VALUE}", re.I)
# These name load shapes and curves, which are left out.
_SHAPES = re.compile(rf"\b(?:yearly|daily|duty|spectrum|[rl]curve|usermodel|shaftmodel)\s*=\s*{_VALUE}", re.I)
_OBJECT = re.compile(r"""(?:(?:object|element)\s*=\s*)?["'\[(]?(\w+)\.""", re.I)


def defining_commands(path: Path) -> Iterator[tuple[str, str]]:
    """Each command, after its place such as `Lines.dss line 7`."""
    wanted = False
    for place, line in _lines(path, depth=0):
        first, rest = _first_word(line)
        if first == "set":
            yield from ((place, f"set {setting}") for setting in _SETTING.findall(rest))
            continue
        if first in ("clear", "clearall"):
            yield place, "clear"
            continue
        if first in _VERBS or "." in first:
            named = _OBJECT.match(rest if first in _VERBS else line)
            wanted = bool(named and named[1].lower() in _CLASSES)
        elif first not in ("~", "more", "m"):
            continue
        if wanted:
            yield place, _SHAPES.sub("", line)


def _first_word(line: str) -> tuple[str, str]:
    found = re.match(r"(~|[^\s,=]*)[\s,]*(.*)", line)
    assert found
    return found[1].lower(), found[2]


def _lines(path: Path, depth: int) -> Iterator[tuple[str, str]]:
    """Without comments, and with the files that it includes."""
    in_comment = False
    for number, text in enumerate(read_text(path, None, _MOST_BYTES).content.split("\n"), 1):
        place, line = f"{path.name} line {number}", text.replace("\xa0", " ").strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
            continue
        line = re.split(r"!|//", line)[0].strip()
        first, rest = _first_word(line)
        if first in ("redirect", "compile"):
            if depth >= _MOST_DEPTH:
                raise InputError(f"{place}: the files include each other without end")
            yield from _lines(_included(path.parent, rest, place), depth + 1)
        elif line:
            yield place, line


def _included(folder: Path, argument: str, place: str) -> Path:
    """Most scripts were written on Windows, with its separators and with any letter case."""
    value = re.match(rf"(?:file\s*=\s*)?({_VALUE})", argument, re.I)
    name = value[1].strip("\"'[](){} ") if value else ""
    parts = PureWindowsPath(name).parts
    if (folder / name).is_file():
        return folder / name
    # A path from another computer still ends in the parts that lie below this folder.
    for first in range(len(parts)):
        for ending in ("", ".dss"):
            found = folder
            for part in (*parts[first:-1], parts[-1] + ending):
                listed = found.iterdir() if found.is_dir() else ()
                found = next((each for each in listed if each.name.lower() == part.lower()), found / part)
            if found.is_file():
                return found
    raise InputError(f"{place}: the file {name!r} is not in {folder}")
