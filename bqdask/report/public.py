"""The report and its plots, as users call them. This module loads without the extra `report`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from bqdask.analysis.distribution import check_level
from bqdask.errors import InputError
from bqdask.extras import require
from bqdask.files import atomic_path, check_writable
from bqdask.result.result import Result
from bqdask.warn import warn_of_input

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An ending such as ".v2" or ".2030" promises no format.
FORMAT_ENDING = re.compile(r"\.([a-z]{1,7}|[a-z]{2}\d|7z)")
HTML_ENDINGS = (".html", ".htm", ".xhtml", ".shtml")


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    *,
    title: str = "Stochastic program",
    variables: str | Iterable[str] | None = None,
    level: float = 0.95,
) -> None:
    """Write one HTML page on a result of any status, whole or not at all. It needs no network or other file.

    The page has the status, the first-stage decisions, and each plot of `bqdask.plot` that the result allows.
    `variables` and `level` mean what they do there.

    Raises InputError for a path that cannot be written or a bad option, and ImportError without matplotlib.
    Warns with InputWarning if the name promises another format, as "plan.pdf" does.

    >>> import bqdask, pathlib, tempfile
    >>> order = bqdask.NodeLP([2.0], [[1.0]], row_lower=[3.0], column_names=["order"])
    >>> result = bqdask.solve(bqdask.tree_from_outcomes(order, []))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     bqdask.write_report(result, f"{folder}/plan.html", title="Spring order")
    ...     page = pathlib.Path(folder, "plan.html").read_text(encoding="utf-8")
    >>> "<h1>Spring order</h1>" in page
    True
    """
    names = _checked(result, variables, level)
    check_report_path(path)
    ending = Path(path).suffix.lower()
    if FORMAT_ENDING.fullmatch(ending) and ending not in HTML_ENDINGS:
        warn_of_input(
            f"{os.fspath(path)}: a report is an HTML page, not the {ending} file that this name promises. "
            "End the name in .html; a browser can print the page to PDF."
        )
    from bqdask.report.page import render

    page = render(result, title, names, float(level))
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def plot(result: Result, kind: str, *, variables: str | Iterable[str] | None = None, level: float = 0.95) -> Figure:
    """One of the report's plots, as a matplotlib Figure that pyplot does not hold.

    `kind` is "cost", "variables", "tree", "convergence", "timeline" or "diagnosis". `level` is the CVaR's in
    "cost": 0.95 averages the worst 5%. `variables` lists what "variables" shows, by default those that vary
    most. A name with `*` stands for the sum, at each node, of the variables that match it.

    Raises InputError for a bad option or a plot that the result does not allow, such as the cost of an
    infeasible problem; and ImportError without matplotlib.

    >>> import bqdask
    >>> rush = bqdask.NodeLP([3.0], [[1.0]], T=[[1.0]], row_lower=[2.0])
    >>> demands = [(0.75, rush), (0.25, rush.replace(row_lower=[6.0]))]
    >>> result = bqdask.solve(bqdask.tree_from_outcomes(bqdask.NodeLP([1.0]), [demands]))
    >>> bqdask.plot(result, "cost", level=0.5).axes[0].get_legend_handles_labels()[1]
    ['mean 5', 'CVaR at 0.5: 8']
    """
    names = _checked(result, variables, level)
    require("matplotlib", "report")
    from bqdask.report.canvas import NothingToDraw
    from bqdask.report.figures import drawings

    draw = drawings(result, names, float(level))
    if not isinstance(kind, str) or kind not in draw:
        raise InputError(f"kind must be one of {', '.join(map(repr, draw))}, not {kind!r}")
    try:
        return draw[kind]()
    except NothingToDraw as reason:
        raise InputError(f"there is no {kind} plot, because {reason}") from None


def check_report_path(path: str | os.PathLike[str]) -> None:
    """Raise now what `write_report` would raise after the solve: InputError, or ImportError for the extra."""
    require("matplotlib", "report")
    require("jinja2", "report")
    check_writable(path)


def _checked(result: Result, variables: str | Iterable[str] | None, level: float) -> list[str] | None:
    """Check the arguments that both calls share, and list the variables."""
    if not isinstance(result, Result):
        raise InputError(f"result must be what bqdask.solve returns, not a {type(result).__name__}")
    check_level(level)
    if variables is None:
        return None
    names = [variables] if isinstance(variables, str) or not isinstance(variables, Iterable) else list(variables)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"variables must be one or more names, not {variables!r}")
    return names
