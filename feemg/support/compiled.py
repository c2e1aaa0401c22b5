"""Compiles kernels with numba, and keeps its cache from ever serving stale code.

numba checks only the file that holds a kernel, though the kernel also contains the functions and constants that it
takes from other files. So the cache lies in a folder that is named for the content of all of feemg's source.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import cast

import numba

from feemg.support.caches import cache_folder, source_digest

_REORDER = {"contract", "reassoc", "arcp", "nsz"}  # vectorises, yet keeps infinities and NaNs
_OPTIONS = {"nogil": True, "fastmath": _REORDER, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _kernel_cache() -> Path | None:
    return cache_folder(f"kernels-{source_digest()}", numba.config.CACHE_DIR)


def kernel[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Compile on first use, cache on disk where that can be written, and run without the interpreter lock."""
    folder, users_choice = _kernel_cache(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")  # numba reads it as it decorates
    try:
        return cast(Callable[P, R], numba.njit(cache=folder is not None, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_choice


def inlined[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Mark a part of a kernel, which is compiled into it."""
    return cast(Callable[P, R], numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
