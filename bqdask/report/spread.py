"""Drawing how a quantity is spread over the scenarios: at one stage, or stage by stage."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bqdask.model.tree import FlatTree
from bqdask.report.canvas import INK, MID_BLUE, MOST_SHAPES, PALE_BLUE, PALEST_BLUE, plain_ticks
from bqdask.report.quantities import Quantity
from bqdask.report.wording import DISPLAY_NOISE, percent
from bqdask.support.arrays import Floats, Ints

# From the outside in: the two quantiles, the band's colour, and its name.
BANDS = (
    (0.0, 1.0, PALEST_BLUE, "all scenarios"),
    (0.05, 0.95, PALE_BLUE, "middle 90%"),
    (0.25, 0.75, MID_BLUE, "middle 50%"),
)
# Ten probabilities of 0.1 do not add up exactly, yet the fifth must reach the median.
QUANTILE_SLACK = 1e-9
BINS = 40
LONG_NUMBER = 1e4
STEM_WIDTH = 7  # points, about a bin's width
# More dots than this hide the line that joins them.
MOST_MARKERS = 30


class ByStage(NamedTuple):
    """A quantity's distribution at each stage, given that a node which has the quantity is reached."""

    stages: Ints  # (stage,) those that have the quantity at a node of positive probability
    mean: Floats  # (stage,)
    values: Floats  # (entry,) ascending within each stage
    reached: Floats  # (entry,) the stage's position in `stages`, plus the cumulative probability
    start: Ints  # (stage + 1,) into the entries

    def quantile(self, share: float) -> Floats:
        """The least value with at least this share of the probability at or below it."""
        first, last = self.start[:-1], self.start[1:] - 1
        if share in (0, 1):
            return self.values[last if share else first]
        return self.values[self.reached.searchsorted(np.arange(len(first)) + share - QUANTILE_SLACK).clip(first, last)]


def by_stage(tree: FlatTree, quantity: Quantity) -> ByStage:
    possible = tree.probability[quantity.nodes] > 0
    nodes, values = quantity.nodes[possible], quantity.values[possible]
    order = np.lexsort((values, tree.stage[nodes]))
    nodes, values = nodes[order], values[order]
    stages, first, position = np.unique(tree.stage[nodes], return_index=True, return_inverse=True)
    weight = tree.probability[nodes] / np.bincount(position, tree.probability[nodes])[position]
    mean = np.bincount(position, weight * values).astype(np.float64)
    return ByStage(stages, mean, values, weight.cumsum(), np.append(first, len(nodes)))


def draw_fan(axes: Axes, spread: ByStage) -> None:
    stages, many = spread.stages, len(spread.stages) > MOST_SHAPES
    for low, high, colour, name in BANDS:
        edges = spread.quantile(low), spread.quantile(high)
        axes.fill_between(stages, *edges, color=colour, linewidth=0, label=name, rasterized=many)
    marker = "o" if len(stages) <= MOST_MARKERS else ""
    width = 0.3 if many else 1.4
    axes.plot(stages, spread.mean, color=INK, lw=width, marker=marker, ms=3, label="mean", rasterized=many)
    if _is_constant(spread.values):
        axes.set_ylim(_around(spread.values[0]))
    plain_ticks(axes.xaxis, most=6, whole=True)
    plain_ticks(axes.yaxis)


def draw_histogram(axes: Axes, values: Floats, probabilities: Floats) -> None:
    """Few distinct values each get a stem at their own place, which a bin would blur."""
    levels, level = np.unique(values, return_inverse=True)
    starts = np.append(True, np.diff(levels) > DISPLAY_NOISE * abs(levels).max())
    if _is_constant(values):
        axes.vlines(levels[0], 0, probabilities.sum(), MID_BLUE, linewidth=STEM_WIDTH)
        axes.set_xlim(_around(levels[0]))
    elif starts.sum() <= BINS // 2 and len(levels) <= MOST_SHAPES:
        heights = np.bincount(starts.cumsum()[level] - 1, probabilities)
        axes.vlines(levels[starts], 0, heights, MID_BLUE, linewidth=STEM_WIDTH)
    else:
        axes.hist(values, BINS, weights=probabilities, color=MID_BLUE, rwidth=0.88)
    axes.set_ylim(bottom=0)
    plain_ticks(axes.xaxis, most=5 if abs(values).max() < LONG_NUMBER else 3)
    plain_ticks(axes.yaxis)
    axes.yaxis.set_major_formatter(lambda share, _: percent(share))


def _is_constant(values: Floats) -> bool:
    """An axis that zoomed in on the solver's noise would show a spread where there is none."""
    return bool(np.ptp(values) <= DISPLAY_NOISE * abs(values).max())


def _around(value: float) -> tuple[float, float]:
    reach = abs(value) / 2 or 1.0
    return value - reach, value + reach
