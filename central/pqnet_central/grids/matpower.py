"""MATPOWER cases (format 2), as a `.m` script or a `.mat` workspace. A script is read, never run."""

import io
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pqnet_central.grids.draft import Draft
from pqnet_schema.errors import InputError
from pqnet_schema.text import read_bytes, read_text

_Matrix = NDArray[np.float64]

_BUS_TYPE, _BASE_KV, _ISOLATED = 1, 9, 4
_MACHINE_MVA, _GENERATOR_STATUS, _MOST_MW = 6, 7, 8
_R, _X, _BRANCH_STATUS = 2, 3, 10
_LEAST_COLUMNS = {"bus": _BASE_KV + 1, "gen": _MOST_MW + 1, "branch": _BRANCH_STATUS + 1}

_ASSIGNMENT = re.compile(
    r"^[ \t]*\w+\.(baseMVA|bus|gen|branch)[ \t]*=[ \t]*(\[[^\]]*\]|[^;\n]*)", re.MULTILINE
)
_CHANGE = re.compile(r"^[ \t]*\w+\.branch[ \t]*\(.*=.*", re.MULTILINE)
# MATPOWER's own distribution cases list ohms, and convert them with this line.
_OHMS_TO_PER_UNIT = re.compile(r"(\w+\.branch\(:,\[BR_R,?BR_X\]\))=\1/\(Vbase\^2/Sbase\);?")


def read_script(path: Path) -> Draft:
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}",
        lambda block: "\n" * block[0].count("\n"),
        read_text(path).content,
    )
    text = re.sub(r"[%#].*", "", text).replace("\xa0", " ")
    case = {
        found[1]: _matrix(found[2], path, _line(text, found.start(2))) for found in _ASSIGNMENT.finditer(text)
    }
    _check(case, path)
    for change in _CHANGE.finditer(text):
        if not _OHMS_TO_PER_UNIT.fullmatch(re.sub(r"\s", "", change[0])):
            raise InputError(
                f"{path} line {_line(text, change.start())}: the branches are changed by code, which is "
                "not run; save the finished case with MATPOWER's savecase"
            )
        if case["bus"][0, _BASE_KV] <= 0:
            raise InputError(f"{path}: the branches are in ohms, but the first bus has no baseKV")
        case["branch"][:, [_R, _X]] *= case["baseMVA"].item() / case["bus"][0, _BASE_KV] ** 2
    return _draft(case, path)


def read_workspace(path: Path) -> Draft:
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
        struct = next((x for x in variables.values() if isinstance(x, dict) and "bus" in x), variables)
        names = ("baseMVA", *_LEAST_COLUMNS)
        case = {
            name: np.atleast_2d(np.asarray(struct[name], dtype=float)) for name in names if name in struct
        }
    except NotImplementedError:
        raise InputError(f"{path}: a MATLAB 7.3 file cannot be read; save it with -v7") from None
    except Exception as error:  # scipy raises whatever the damaged part happens to cause
        raise InputError(f"{path}: not a readable MATLAB file ({error})") from None
    _check(case, path)
    return _draft(case, path)


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _matrix(text: str, path: Path, first_line: int) -> _Matrix:
    if text.startswith("[") != text.endswith("]"):
        raise InputError(f"{path} line {first_line}: the matrix has no closing ]; is the file cut off?")
    rows: list[list[float]] = []
    for number, line in enumerate(re.sub(r"\.\.\..*\n", " ", text.strip("[]")).split("\n"), first_line):
        for cells in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
            rows.append([_number(cell, f"{path} line {number}") for cell in cells])
            if len(cells) != len(rows[0]):
                raise InputError(
                    f"{path} line {number}: {len(cells)} columns, where the first row has {len(rows[0])}"
                )
    return np.atleast_2d(np.array(rows))


def _number(cell: str, place: str) -> float:
    try:
        return float(cell)
    except ValueError:
        raise InputError(f"{place}: {cell[:40]!r} is not a number") from None


def _check(case: Mapping[str, _Matrix], path: Path) -> None:
    if missing := [name for name in ("baseMVA", *_LEAST_COLUMNS) if name not in case]:
        raise InputError(f"{path}: not a MATPOWER case of format 2: it has no mpc.{missing[0]}")
    if case["baseMVA"].size != 1 or not case["baseMVA"].item() > 0:
        raise InputError(f"{path}: mpc.baseMVA must be one positive number")
    for name, least in _LEAST_COLUMNS.items():
        if (case[name].size or name == "bus") and case[name].shape[1] < least:
            raise InputError(
                f"{path}: mpc.{name} has {case[name].shape[1]} columns and needs at least {least}"
            )


def _draft(case: Mapping[str, _Matrix], path: Path) -> Draft:
    draft = Draft(case["baseMVA"].item())
    in_service: dict[str, bool] = {}
    for bus in case["bus"]:
        name = f"{bus[0]:.15g}"
        if name in in_service:
            raise InputError(f"{path}: bus {name} is listed twice")
        in_service[name] = bus[_BUS_TYPE] != _ISOLATED
        if in_service[name]:
            draft.buses.append({"id": name, "kv": bus[_BASE_KV] or 100})
        if not bus[_BASE_KV]:
            draft.assumptions[
                "buses without a baseKV were given 100 kV, which decides their points' limits"
            ] += 1

    def live_buses(matrix: str, row: int, columns: int) -> list[str]:
        names = [f"{number:.15g}" for number in case[matrix][row, :columns]]
        if unknown := [name for name in names if name not in in_service]:
            raise InputError(
                f"{path}: row {row + 1} of mpc.{matrix} names bus {unknown[0]}, which is not listed"
            )
        return names if all(in_service[name] for name in names) else []

    for row, branch in enumerate(case["branch"]):
        if branch.size and (ends := live_buses("branch", row, 2)) and branch[_BRANCH_STATUS] > 0:
            draft.add_branch(ends[0], ends[1], complex(branch[_R], branch[_X]))
    for row, generator in enumerate(case["gen"]):
        if generator.size and (at := live_buses("gen", row, 1)) and generator[_GENERATOR_STATUS] > 0:
            # Most cases leave the machine's base at the system's, which says nothing of its size.
            mva = 0 if generator[_MACHINE_MVA] == draft.base_mva else max(generator[_MACHINE_MVA], 0)
            draft.add_generator(at[0], mva, generator[_MOST_MW])
    return draft
