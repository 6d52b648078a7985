"""Checks of the arguments that the public calls share."""

import os
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

from bqdask.errors import InputError


def tree_at(tree: Any) -> Any:
    """The tree itself, or the one in the files at a path."""
    if not isinstance(tree, str | os.PathLike):
        return tree
    from bqdask.formats.smps.reader import read_smps

    return read_smps(tree)


def check_count(name: str, value: Any, least: int) -> None:
    """None stands for the default."""
    if value is not None and (not isinstance(value, Integral) or int(value) < least):
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")


def check_number(name: str, value: Any, allowed: Callable[[float], bool], described: str) -> None:
    if not isinstance(value, Real) or not allowed(float(value)):
        raise InputError(f"{name} must be a number {described}, not {value!r}")
