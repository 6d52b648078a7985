"""A reduced tree, laid over the paths that it stands for."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bqdask.builders.reduction.features import Stage
from bqdask.builders.tables.cells import factorized
from bqdask.builders.tables.paths import Paths, read_paths
from bqdask.errors import InputError
from bqdask.report.canvas import BLUE, GREY, MOST_SHAPES, label, legend_below, literal, panels, plain_ticks
from bqdask.report.wording import counted
from bqdask.support.arrays import Floats

MOST_COLUMNS, MOST_TICKS = 6, 12


def reduction_figure(table: pd.DataFrame, reduced: pd.DataFrame, columns: Sequence[Hashable] | None) -> Figure:
    scenario, stage = reduced.attrs["scenario"], reduced.attrs["stage"]
    given, tree = read_paths(table, scenario, stage, None), read_paths(reduced, scenario, stage, "probability")
    data = tree.data.columns.drop(stage)
    varying = (name for name in data if factorized(given.data[name])[0].any()) if columns is None else columns
    lines = {
        name: (paths, branches)
        for name in varying
        if name in data and (paths := _lines(given, name)) and (branches := _lines(tree, name))
    }
    for name in set(columns or ()) - set(lines):
        raise InputError(f"columns: the tables have no column of numbers or arrays named {name!r}")
    if not lines:
        raise InputError("no column of numbers or arrays varies, so there is nothing to draw")

    names = list(lines)[: len(columns or ()) or MOST_COLUMNS]
    figure, grid = panels(len(names), height=3.0, across=2)
    for axes, name in zip(grid, names, strict=True):
        paths, branches = lines[name]
        shown = paths[:: 1 + len(paths) // MOST_SHAPES]
        _draw(axes, shown, GREY, 0.6, counted(len(paths), "path"), alpha=min(0.5, 3 / len(shown) ** 0.5))
        widths = 0.5 + 1.5 * (tree.probability / tree.probability.max()) ** 0.5
        _draw(axes, branches, BLUE, widths, f"{counted(len(branches), 'scenario')}; thicker is likelier", alpha=1.0)
        ticks = range(0, len(given.stages), 1 + (len(given.stages) - 1) // MOST_TICKS)
        axes.set_xticks(ticks, [literal(given.stages[at], 12) for at in ticks])
        plain_ticks(axes.yaxis)
        label(axes, literal(name), x=literal(stage))
    legend_below(figure, grid[0])
    return figure


def _lines(paths: Paths, name: Hashable) -> list[Floats] | None:
    """For each path, (point, 2). An array runs from its stage to the next. None for text."""
    pieces = []
    for position in range(len(paths.stages)):
        stage = Stage.of(paths, position)
        if stage.rows[name].isna().all():
            continue
        if (values := stage.numbers(name)) is None:
            return None
        piece = np.full((len(paths.scenarios), values.shape[1], 2), np.nan)
        piece[..., 0] = position + np.arange(values.shape[1]) / values.shape[1]
        piece[paths.outcome[:, position] >= 0, :, 1] = values
        pieces.append(piece)
    return list(np.concatenate(pieces, axis=1)) if pieces else None


def _draw(axes: Axes, lines: list[Floats], colour: str, widths: Floats | float, name: str, alpha: float) -> None:
    if len(lines[0]) == 1:  # a single number becomes a level
        lines = [point + np.array([[-0.3, 0], [0.3, 0]]) for point in lines]
    is_crowded = len(lines) * len(lines[0]) > 10 * MOST_SHAPES
    axes.add_collection(
        LineCollection(lines, colors=colour, linewidths=widths, alpha=alpha, label=name, rasterized=is_crowded)
    )
    axes.autoscale_view()
