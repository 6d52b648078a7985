"""What every command prints, and where: results on stdout; warnings, notices and errors on stderr."""

import argparse
import io
import json
import logging
import math
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, TextIO

from bqdask.errors import InputWarning
from bqdask.result.display import aligned
from bqdask.support.memory import show_count

# Python neither writes nor reads an integer with more digits.
_UNREADABLE_INTEGER = 10**sys.int_info.default_max_str_digits


class Exit(IntEnum):
    SUCCESS = 0
    NOT_OPTIMAL = 1
    BAD_INPUT = 2


def add_output_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Returns the group, for the command's own options."""
    group = parser.add_argument_group("writing")
    group.add_argument("--json", action="store_true", help="print one JSON object, and all else on stderr")
    group.add_argument("--quiet", action="store_true", help="print no progress, only results and warnings")
    return group


def progress_stream(options: argparse.Namespace) -> TextIO | None:
    if options.quiet:
        return None
    return sys.stderr if options.json else sys.stdout


def print_json(facts: Mapping[str, Any]) -> None:
    print(json.dumps(_strict(facts), allow_nan=False, indent=2))


def conclude(options: argparse.Namespace, facts: Mapping[str, Any], text: object, *statuses: str) -> Exit:
    """Print an analysis, as JSON or as text, and give its exit code."""
    if options.json:
        print_json(facts)
    else:
        print(text)
    return Exit.SUCCESS if set(statuses) <= {"optimal"} else Exit.NOT_OPTIMAL


def print_facts(facts: Mapping[str, str], indent: str = "") -> None:
    print(*aligned(facts, indent), sep="\n")


def print_error(message: str) -> None:
    print(f"bqdask: error: {message}", file=sys.stderr)


@contextmanager
def messages_on_stderr(quiet: bool) -> Iterator[None]:
    """Show warnings and the library's notices as plain lines, without Python's file and line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not exist in the terminal's encoding
    logger, handler = logging.getLogger("bqdask"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("bqdask: %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _show_warning(message: Warning | str, *details: Any, **named_details: Any) -> None:
    print(f"bqdask: warning: {message}", file=sys.stderr)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    if hasattr(value, "item"):  # a numpy scalar
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, int) and value >= _UNREADABLE_INTEGER:
        return show_count(value)
    return value
