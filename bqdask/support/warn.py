"""Warnings that point at the user's own line, however deep in bqdask the doubt arises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bqdask.errors import InputWarning

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


@contextmanager
def warnings_kept() -> Iterator[list[str]]:
    """On a worker: the block's warnings go into a list, for the client to give."""
    token = _kept.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept.reset(token)


def warn_of_input(message: str) -> None:
    if (kept := _kept.get()) is not None:
        return kept.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).startswith(("bqdask.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
