"""Warnings that point at the user's own line, however deep in bqdask the doubt arises."""

import inspect
import warnings

from bqdask.errors import InputWarning


def warn_of_input(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).startswith(("bqdask.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
