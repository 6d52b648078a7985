"""A picture of the scenario tree: all of a small one, and the branches along one path of a large one."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bqdask.model.tree import FlatTree
from bqdask.report.canvas import BLUE, GREY, INK, PALE_BLUE, RED, label, literal, panels
from bqdask.report.diagnosis import nodes_at_fault
from bqdask.report.wording import counted, percent
from bqdask.result.result import Result
from bqdask.support.arrays import Floats, Ints, offsets

# What fits on a screen with room for the labels.
MOST_LEAVES = 32
MOST_STAGES = 12
MOST_SIBLINGS = 8
INCHES_PER_LINE, LETTERS_ACROSS = 0.17, 150

_annotate = partial(Axes.annotate, textcoords="offset points", fontsize=8, color=INK)


class Sketch(NamedTuple):
    nodes: Ints  # (drawn,) ascending, and with every node its parent
    line: Floats  # (drawn,) how far down each is drawn


def tree_figure(result: Result) -> Figure:
    tree, faulty = result.tree, nodes_at_fault(result)
    whole = tree.scenarios <= MOST_LEAVES and tree.stages <= MOST_STAGES
    sketch = _whole(tree) if whole else _along(tree, _telling_path(tree, faulty))
    figure, (axes,) = panels(1, height=1.3 + INCHES_PER_LINE * (np.ptp(sketch.line) + 1))
    _draw(axes, tree, sketch, faulty)

    stages = min(tree.stages, MOST_STAGES)
    sizes = np.diff(tree.stage_start)[:stages].tolist()
    axes.set_xticks(range(stages), [f"stage {at}\n{counted(size, 'node')}" for at, size in enumerate(sizes)])
    if whole:
        _name_ends(axes, tree, sketch)
    else:
        _name_branches(axes, tree, sketch)
        path = "the path to a node at fault" if len(faulty) else "the likeliest path"
        cut = f", for the first {stages} of {tree.stages:,} stages" if stages < tree.stages else ""
        label(axes, f"Branches along {path}{cut}, each with its chance once its parent is reached")
    axes.set_xlim(-0.4, stages - 0.5)
    axes.set_ylim(sketch.line.max() + 0.8, sketch.line.min() - (0.8 if whole else 1.6))
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    return figure


def _whole(tree: FlatTree) -> Sketch:
    """Each leaf has a line of its own, and a node lies midway along its leaves' lines."""
    stages = list(pairwise(tree.stage_start[1:]))
    leaves = tree.is_leaf.astype(np.int64)
    for start, end in reversed(stages):
        np.add.at(leaves, tree.parent[start:end], leaves[start:end].copy())
    top = np.zeros(len(leaves), dtype=np.int64)
    for start, end in stages:
        parents, before = tree.parent[start:end], offsets(leaves[start:end])[:-1]
        top[start:end] = top[parents] + before - before[parents.searchsorted(parents)]
    return Sketch(np.arange(len(leaves)), top + (leaves - 1) / 2)


def _telling_path(tree: FlatTree, faulty: Ints) -> list[int]:
    """From the root through the deepest node at fault, if any, and on through the likeliest children."""
    path = tree.path_to(faulty[tree.stage[faulty].argmax()] if len(faulty) else 0).tolist()
    while len(path) < MOST_STAGES and len(children := _children(tree, path[-1])):
        # A branch that goes on shows more of the tree than a leaf does.
        path.append(int(children[np.lexsort((-tree.conditional[children], tree.is_leaf[children]))[0]]))
    return path[:MOST_STAGES]


def _along(tree: FlatTree, path: list[int]) -> Sketch:
    nodes: list[Ints] = [np.zeros(1, dtype=np.int64)]
    lines: list[Floats] = [np.zeros(1)]
    for parent, followed in pairwise(path):
        children = _children(tree, parent)
        shown = np.sort(children[np.lexsort((-tree.conditional[children], children != followed))][:MOST_SIBLINGS])
        nodes.append(shown)
        lines.append(2.0 * (np.arange(len(shown)) - (len(shown) - 1) / 2))
    return Sketch(np.concatenate(nodes), np.concatenate(lines))


def _children(tree: FlatTree, node: int) -> Ints:
    return np.arange(*tree.parent.searchsorted([node, node + 1]))


def _draw(axes: Axes, tree: FlatTree, sketch: Sketch, faulty: Ints) -> None:
    nodes = sketch.nodes
    points = np.column_stack([tree.stage[nodes], sketch.line])
    above = nodes.searchsorted(tree.parent[nodes[1:]])
    widths = 0.6 + 2.4 * tree.conditional[nodes[1:]]
    edges = list(np.stack([points[above], points[1:]], axis=1))
    axes.add_collection(LineCollection(edges, colors=PALE_BLUE, linewidths=widths))
    colours = np.where(np.isin(nodes, faulty), RED, BLUE).tolist()
    axes.scatter(points[:, 0], points[:, 1], s=26, c=colours, zorder=3)

    drawn = np.bincount(above, minlength=len(nodes))
    for stage, line in points[(drawn == 0) & ~tree.is_leaf[nodes]]:
        axes.plot([stage, stage + 0.2], [line, line], color=GREY, linestyle=":", linewidth=1)
    for place in np.flatnonzero((drawn > 0) & (drawn < tree.child_count[nodes])):
        hidden = tree.child_count[nodes[place]] - drawn[place]
        below = points[place, 0] + 1, sketch.line.max() + 1.2
        axes.text(*below, f"and {hidden:,} more", ha="center", va="center", fontsize=8, color=GREY)
        axes.tick_params(axis="x", pad=16)
        axes.spines["bottom"].set_visible(False)


def _name_branches(axes: Axes, tree: FlatTree, sketch: Sketch) -> None:
    """A label that continues its parent's, as "root/wet/dry" does, shows only what is new."""
    room = LETTERS_ACROSS // min(tree.stages, MOST_STAGES)
    for node, line in zip(sketch.nodes[1:], sketch.line[1:], strict=True):
        name = str(tree.nodes[node]).removeprefix(f"{tree.nodes[tree.parent[node]]}/")
        text = f"{literal(name, room - 6)} {100 * tree.conditional[node]:.3g}%"
        backing = {"facecolor": "white", "linewidth": 0, "pad": 0.5, "alpha": 0.8}
        _annotate(axes, text, (tree.stage[node], line), xytext=(0, 5), horizontalalignment="center", bbox=backing)


def _name_ends(axes: Axes, tree: FlatTree, sketch: Sketch) -> None:
    for leaf in np.flatnonzero(tree.is_leaf):
        text = f"{literal(tree.nodes[leaf], 48)}  ({percent(tree.probability[leaf])})"
        _annotate(axes, text, (tree.stage[leaf], sketch.line[leaf]), xytext=(8, 0), verticalalignment="center")
