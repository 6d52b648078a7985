"""Multistage stochastic linear programs, solved by Birge-Qi factorization on Dask."""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

# The public names are listed in __init__.pyi. They load on first use, so that `bqdask --help` waits for neither
# numba nor Dask.
_HOMES = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom) and statement.module
    for alias in statement.names
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bqdask' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
