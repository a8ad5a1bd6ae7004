"""Compiles the few loops that numpy cannot vectorise, and keeps the machine code between runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: _Function) -> _Function:
    """`numba.njit`, cached beside the source or, in a read-only install, in the user's cache folder."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder can be written to: compile in every run.
        return cast(_Function, numba.njit(**_OPTIONS)(function))
