"""How kernels are compiled: without the GIL, and cached on disk."""

import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_PACKAGE = Path(__file__).parent
# numba notices an edit to a kernel's own file only, but a kernel holds code from several.
_HOMES = "bq/*.py", "symbolic/*.py", "ipm/kernels/*.py", "ipm/state.py", "plan/form.py"
_SOURCES = sorted(path for home in _HOMES for path in _PACKAGE.glob(home))
DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))
# No kernel allocates, so none needs numba's reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    function.__qualname__ += f"_{DIGEST:08x}"
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    try:
        compiled.enable_caching()
    except RuntimeError:
        _Notice.text = "Compiling the kernels. Set NUMBA_CACHE_DIR to a writable folder to keep them."
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A routine that is too small, or called too often, to be worth a call."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


class _Notice(event.Listener):
    """Explains, once, why the first run is slow."""

    text = "Compiling the kernels for this CPU. This happens once, and takes about half a minute."

    def on_start(self, started: event.Event) -> None:
        if _Notice.text and started.data["dispatcher"].py_func.__module__.startswith("bqdask."):
            logging.getLogger("bqdask").info(_Notice.text)
            _Notice.text = ""

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
