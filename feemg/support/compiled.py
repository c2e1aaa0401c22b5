"""The one door to numba."""

from collections.abc import Callable
from typing import cast

import numba


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, cache on disk, and run without the interpreter lock."""
    reorder = {"contract", "reassoc", "arcp", "nsz"}  # vectorises, yet keeps infinities and NaNs
    options = {"nogil": True, "fastmath": reorder, "error_model": "numpy"}
    try:
        return cast(Callable[P, R], numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the home folder can be written
        return cast(Callable[P, R], numba.njit(**options)(function))
