"""Each kind of plot by name."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from bqdask.report.diagnosis import diagnosis_figure
from bqdask.report.prices import price_figure
from bqdask.report.run_plots import convergence_figure, timeline_figure
from bqdask.report.solution_plots import cost_figure, variable_figure
from bqdask.report.tree_plot import tree_figure
from bqdask.report.worst import worst_figure
from bqdask.result.result import Result

Drawings = dict[str, Callable[[], Figure]]


class Choices(NamedTuple):
    """What the user wants to see."""

    variables: Sequence[str] | None
    constraints: Sequence[str] | None
    level: float


def drawings(result: Result, choices: Choices) -> Drawings:
    """Each may raise NothingToDraw."""
    return {
        "cost": partial(cost_figure, result, choices.level),
        "variables": partial(variable_figure, result, choices.variables),
        "worst": partial(worst_figure, result, choices.variables),
        "prices": partial(price_figure, result, choices.constraints),
        "tree": partial(tree_figure, result),
        "convergence": partial(convergence_figure, result),
        "timeline": partial(timeline_figure, result),
        "diagnosis": partial(diagnosis_figure, result),
    }
