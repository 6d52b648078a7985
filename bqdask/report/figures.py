"""Each kind of plot by name."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.figure import Figure

from bqdask.report.diagnosis import diagnosis_figure
from bqdask.report.run_plots import convergence_figure, timeline_figure
from bqdask.report.solution_plots import cost_figure, variable_figure
from bqdask.report.tree_plot import tree_figure
from bqdask.result.result import Result

Drawings = dict[str, Callable[[], Figure]]


def drawings(result: Result, variables: Sequence[str] | None, level: float) -> Drawings:
    """Each may raise NothingToDraw."""
    return {
        "cost": partial(cost_figure, result, level),
        "variables": partial(variable_figure, result, variables),
        "tree": partial(tree_figure, result),
        "convergence": partial(convergence_figure, result),
        "timeline": partial(timeline_figure, result),
        "diagnosis": partial(diagnosis_figure, result),
    }
