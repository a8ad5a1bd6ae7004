"""Compiles the few loops that numpy cannot vectorise, and keeps the machine code between runs."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}

# numba renews a cached kernel when its own file changes, but not when one that it calls into does.
_CALLED_INTO = ("compiled.py", "fourier.py", "simd.py", "resampling.py")
_VERSION = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _CALLED_INTO))

variable = cast(Callable[[int], int], np.intp)
"""Hides that an argument is a constant, for which numba would compile the called kernel once more."""


def kernel(function: _Function) -> _Function:
    """`numba.njit`, cached beside the source or, in a read-only install, in the user's cache folder."""
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder can be written to: compile in every run.
        return cast(_Function, numba.njit(**_OPTIONS)(function))
