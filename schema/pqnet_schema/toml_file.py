"""Settings files in TOML: read as people save them, with every error reported at once, each with its line."""

import logging
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from pqnet_schema.errors import InputError
from pqnet_schema.text import read_text
from pqnet_schema.toml_places import Place, Places

MAX_SETTINGS_BYTES = 16 * 2**20

_Model = TypeVar("_Model", bound=BaseModel)
_DECIMAL_COMMA = re.compile(r"^(\s*[\w-]+\s*=\s*[+-]?)(\d+),(\d+)(?=(?:[eE][+-]?\d+)?\s*(?:#.*)?$)")
_log = logging.getLogger(__name__)


def fold_keys(table: Any) -> Any:
    """A table with its keys trimmed and in lower case; any other value as it is."""
    if not isinstance(table, dict):
        return table
    return {str(key).strip().lower(): value for key, value in table.items()}


class Table(BaseModel):
    """A table of a settings file: unknown keys are errors, and the letter case of keys does not matter."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, populate_by_name=True, str_strip_whitespace=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: Any) -> Any:
        folded = fold_keys(data)
        if isinstance(data, dict) and len(folded) < len(data):
            raise ValueError("a key is given twice, in different letter case")
        return folded


@dataclass(frozen=True)
class Problem:
    """What is wrong, and where: `place` is a path such as `("point", 2, "bus")`."""

    place: Place
    message: str


CrossCheck = Callable[[Mapping[str, Any]], Iterable[Problem]]


def read_toml(
    path: Path, model: type[_Model], *, check: CrossCheck | None = None, encoding: str | None = None
) -> _Model:
    """Read and validate a file. `check` sees the raw tables, so its findings join those of the model."""
    text = read_text(path, encoding, MAX_SETTINGS_BYTES)
    if text.guessed:
        _log.warning(
            "%s is not UTF-8 and was read as %s; save it as UTF-8 if names look wrong", path, text.encoding
        )
    return parse_toml(text.content, model, name=str(path), check=check)


def parse_toml(text: str, model: type[_Model], *, name: str, check: CrossCheck | None = None) -> _Model:
    tables = _tables(text, name)
    result, problems = validate_tables(tables, model, check)
    if result is None:
        raise InputError(_listing(problems, Places(text, tables), name))
    return result


def validate_tables(
    tables: Mapping[str, Any], model: type[_Model], check: CrossCheck | None = None
) -> tuple[_Model | None, list[Problem]]:
    """The model, or all that is wrong with the tables."""
    problems = list(check(tables)) if check else []
    try:
        result = model.model_validate(tables)
    except ValidationError as error:
        return None, problems + [_problem(details, model) for details in error.errors()]
    return None if problems else result, problems


def error_list(lines: list[str], name: str) -> str:
    return lines[0] if len(lines) == 1 else "\n".join([f"{len(lines)} errors in {name}", *lines])


def _tables(text: str, name: str) -> dict[str, Any]:
    lines = [_tidied(line) for line in text.split("\n")]
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InputError(f"{name}: nested too deeply") from None
    except ValueError as error:
        raise InputError(_syntax_message(str(error), lines, name)) from None


def _tidied(line: str) -> str:
    """Mend what cannot be misunderstood: `x = 0,05`, a capital in `True`, a header's letter case."""
    line = re.sub(r"^\s+|\s+$", "", line.replace("\xa0", " "))
    line = re.sub(r"^\[\[?[\w.\s]+\]\]?", lambda header: header[0].lower(), line)
    line = re.sub(r"(?i)^([\w-]+\s*=\s*)(true|false)\b", lambda pair: pair[1] + pair[2].lower(), line)
    number = _DECIMAL_COMMA.match(line)
    could_be_thousands = number and len(number[3]) == 3 and len(number[2]) <= 3 and number[2] != "0"
    return _DECIMAL_COMMA.sub(r"\1\2.\3", line) if number and not could_be_thousands else line


def _syntax_message(error: str, lines: list[str], name: str) -> str:
    where = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", error)
    if not where:
        return f"{name}: not valid TOML: {error}"
    line = lines[int(where[2]) - 1]
    if number := _DECIMAL_COMMA.match(line):
        cause = f"write {number[2]}.{number[3]} or {number[2]}{number[3]}; the comma could mean either"
    elif re.search("[“”„‘’]", line):
        cause = 'write plain quotes ("), not typographic ones'
    else:
        cause = f"not valid TOML ({where[1][0].lower()}{where[1][1:]})"
    return f"{name} line {where[2]}: {cause}: {line[:80]}"


def _problem(details: ErrorDetails, model: type[BaseModel]) -> Problem:
    place = details["loc"]
    if details["type"] == "missing":
        return Problem(place, "is required")
    if details["type"] == "extra_forbidden":
        similar = get_close_matches(str(place[-1]), _all_keys(model), n=1)
        hint = f"; did you mean {similar[0]}?" if similar and similar[0] != place[-1] else ""
        return Problem(place, f"unknown key{hint}")
    message = details["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if details["type"] != "value_error" and isinstance(details["input"], str | int | float):
        message += f", not {details['input']!r:.60}"
    return Problem(place, message)


def _all_keys(model: type[BaseModel]) -> set[str]:
    schema = model.model_json_schema()
    return {
        key for table in (schema, *schema.get("$defs", {}).values()) for key in table.get("properties", ())
    }


def _listing(problems: list[Problem], places: Places, name: str) -> str:
    located = sorted({(places.line(p.place), places.describe(p.place), p.message) for p in problems})
    lines = [f"{name} line {line}: {what + ': ' if what else ''}{message}" for line, what, message in located]
    return error_list(lines, name)
