"""How kernels are compiled: without the GIL, and cached on disk.

Only this package imports numba and llvmlite. It uses some of numba's internals, for which `numba.extending` has no
equivalent, so pyproject.toml has an upper bound on numba's version.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import numba

from bqdask.jit.cache import KernelCache
from bqdask.jit.digest import DIGEST

__all__ = ["CHECKED", "DIGEST", "inlined", "kernel", "routine"]

# Whether kernels check every access to memory: see `jit.checked`.
CHECKED = os.environ.get("BQDASK_CHECKED", "") not in ("", "0")
# No kernel allocates, so none needs numba's reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "boundscheck": CHECKED}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    compiled._cache = KernelCache(function, CHECKED)
    return _naming_itself(compiled) if CHECKED else compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A routine that is too small, or called too often, to be worth a call."""
    return numba.njit(function, forceinline=not CHECKED, no_cpython_wrapper=True, **_OPTIONS)


def _naming_itself(compiled: Any) -> Any:
    """numba's own message says only that an index is out of bounds."""

    @functools.wraps(compiled.py_func)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return compiled(*arguments, **keywords)
        except IndexError as error:
            raise IndexError(f"kernel {compiled.__module__}.{compiled.__name__}: {error}") from None

    call._numba_type_ = compiled._numba_type_  # type: ignore[attr-defined]  # so that a kernel can still call it
    return call
