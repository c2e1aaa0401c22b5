"""The one door to numba."""

from collections.abc import Callable
from typing import cast

import numba

_REORDER = {"contract", "reassoc", "arcp", "nsz"}  # vectorises, yet keeps infinities and NaNs
_OPTIONS = {"nogil": True, "fastmath": _REORDER, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, cache on disk, and run without the interpreter lock."""
    try:
        return cast(Callable[P, R], numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the home folder can be written
        return cast(Callable[P, R], numba.njit(**_OPTIONS)(function))


def inlined[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """A part of a kernel, which is compiled into it."""
    return cast(Callable[P, R], numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
