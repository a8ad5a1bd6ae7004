"""Finds the line of a value in a TOML text, which `tomllib` does not keep."""

import re
from collections.abc import Mapping
from typing import Any

Place = tuple[str | int, ...]

_HEADER = re.compile(r"\s*(\[\[?)\s*([\w.\-\" ]+?)\s*\]\]?\s*(?:#.*)?$")
_KEY = re.compile(r"""\s*(?:([\w-]+)|"([^"]*)"|'([^']*)')\s*=""")


class Places:
    """Lines and readable names for paths into one document."""

    def __init__(self, text: str, tables: Mapping[str, Any]) -> None:
        self._tables = tables
        self._lines: dict[Place, int] = {(): 1}
        latest_index: dict[Place, int] = {}
        table: Place = ()
        for number, line in enumerate(text.lower().split("\n"), start=1):
            if header := _HEADER.match(line):
                *parents, last = (part.strip(' "') for part in header[2].split("."))
                table = ()
                for parent in parents:
                    table = (*table, parent)
                    table = (*table, latest_index[table]) if table in latest_index else table
                table = (*table, last)
                self._lines.setdefault(table, number)
                if header[1] == "[[":
                    latest_index[table] = latest_index.get(table, -1) + 1
                    table = (*table, latest_index[table])
                    self._lines[table] = number
            elif key := _KEY.match(line):
                self._lines.setdefault((*table, key[1] or key[2] or key[3] or ""), number)

    def line(self, place: Place) -> int:
        """The line of the value, or else of the nearest table around it."""
        nearest = tuple(step.lower() if isinstance(step, str) else step for step in self._written(place))
        while nearest not in self._lines:
            nearest = nearest[:-1]
        return self._lines[nearest]

    def describe(self, place: Place) -> str:
        """Such as `point "north-furnace", bus`: entries go by their id where they have one."""
        words: list[str] = []
        value: Any = self._tables
        for step in self._written(place):
            value = _child(value, step)
            if isinstance(step, str):
                words.append(step)
            else:
                name = _child(value, "id")
                words[-1] += f' "{name}"' if isinstance(name, str) else f" {step + 1}"
        return ", ".join(words)

    def _written(self, place: Place) -> Place:
        """Without the steps that pydantic adds for the members of a union."""
        steps: list[str | int] = []
        value: Any = self._tables
        for index, step in enumerate(place):
            child = _child(value, step)
            if child is not None or (index == len(place) - 1 and isinstance(value, Mapping)):
                steps.append(step)
                value = child
        return tuple(steps)


def _child(value: Any, step: str | int) -> Any:
    if isinstance(value, Mapping):
        return next((child for key, child in value.items() if key.lower() == str(step).lower()), None)
    if isinstance(value, list) and isinstance(step, int) and step < len(value):
        return value[step]
    return None
