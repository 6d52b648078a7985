"""The tree of a table of scenario paths."""

from collections.abc import Callable, Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from bqdask.builders.layers import ROOT, NodeLayer, stack
from bqdask.builders.tables.paths import Paths, differing_columns, read_paths
from bqdask.builders.tables.splits import doubtful_split
from bqdask.errors import ModelError
from bqdask.model.node import NodeLP
from bqdask.support.arrays import Ints, pick
from bqdask.support.warn import warn_of_input

Build = Callable[[int, Any], NodeLP]


def tree_from_table(
    table: pd.DataFrame,
    build: Build | None = None,
    *,
    root: Any = None,
    scenario: Hashable = "scenario",
    stage: Hashable = "stage",
    probability: Hashable | None = "probability",
    sense: str = "min",
) -> nx.DiGraph:
    """The tree in which scenarios share their nodes for as long as their rows have been equal.

    `table` has a row for each scenario and stage. `scenario`, `stage` and `probability` name its columns;
    every other column is data, and may hold arrays. The probability is that of the whole path, and None makes
    all paths equally likely. The first stage is the root, unless `root` gives a NodeLP or data for a node before it.
    Stages are sorted if their labels spell an order, as "t2" and "t10" or dates do, and else keep the table's order.

    `build(stage, row)` returns the NodeLP for a row, which is a dict; the root's `stage` is 0. It is called
    once for equal rows. Leave it out to pass the tree to `tree_from_pyomo`.

    A leaf is labelled by its scenario, and an inner node as "scenario@stage" by the first path through it.
    Equal paths share a leaf too, and `tree.graph["leaves"]` maps every scenario to its leaf.

    Raises ModelError, naming the scenario or column, for a table that does not describe a tree. Warns with
    InputWarning if the stages' order is in doubt, or only a comment or rounding noise keeps two nodes apart.

    >>> table = pd.DataFrame({"scenario": list("aabb"), "stage": [1, 2, 1, 2], "demand": [5, 4, 5, 9]})
    >>> tree = tree_from_table(table, lambda stage, row: NodeLP([1.0], lower=row["demand"]), probability=None)
    >>> list(tree.edges(data="probability"))
    [('root', 'a', 0.5), ('root', 'b', 0.5)]
    """
    paths = read_paths(table, scenario, stage, probability)
    if root is None:
        _check_one_root(paths)
    layers = [] if root is None else [NodeLayer.root(root)]
    leaves: dict[Hashable, Hashable] = {}
    outcomes: list[Ints] = []
    node = np.zeros(len(paths.scenarios), np.int64)  # each scenario's place in the last layer
    for position in range(len(paths.stages)):
        layer, rows, ending = _branch(paths, position, node, is_root=not layers)
        layers.append(layer)
        outcomes.append(rows)
        leaves.update(zip(pick(paths.scenarios, ending), pick(layer.labels, node[ending]), strict=True))
    if build is not None:
        layers = [layer._replace(lps=_lps(build, depth, layer)) for depth, layer in enumerate(layers)]
    if split := doubtful_split(paths, layers[-len(outcomes) :], outcomes):
        warn_of_input(split)
    elif len(layers) > 2 and 1 < len(layers[1].labels) == len(paths.scenarios):
        warn_of_input(
            "no two scenarios share a node after the root, so every later decision knows the whole future. "
            "If that is not meant, drop columns that only label a row, and let reduce_scenarios cluster the data."
        )
    tree = stack(layers, sense)
    tree.graph["leaves"] = leaves
    return tree


def _check_one_root(paths: Paths) -> None:
    for other in np.flatnonzero(paths.outcome[:, 0] != paths.outcome[0, 0]).tolist():
        raise ModelError(
            f"scenarios {paths.scenarios[0]!r} and {paths.scenarios[other]!r} differ in column "
            f"{differing_columns(paths, *paths.outcome[[0, other], 0])[0]!r} at the first stage, {paths.stages[0]!r}, "
            "but a tree has one root: give root=... for the decision that comes before, "
            "or drop the column if it is not data"
        )


def _branch(paths: Paths, position: int, node: Ints, is_root: bool) -> tuple[NodeLayer, Ints, Ints]:
    """The nodes of one stage, their outcomes, and the scenarios that end there. Moves `node` on to this stage."""
    active = np.flatnonzero(paths.outcome[:, position] >= 0)
    before, outcome = node[active], paths.outcome[active, position]
    node[active] = history = pd.factorize(before * len(paths.outcomes) + outcome)[0]
    first = np.unique(history, return_index=True)[1]  # the first path through each node
    parent = before[first]

    mass = np.bincount(history, paths.probability[active])
    family_mass = np.bincount(parent, mass)[parent]
    # Below a node of probability zero any distribution will do.
    conditional = np.divide(mass, family_mass, out=1 / np.bincount(parent)[parent], where=family_mass > 0)

    is_last = position + 1 == len(paths.stages)
    ends = np.full(len(active), True) if is_last else paths.outcome[active, position + 1] < 0
    for odd in np.flatnonzero(ends != ends[first][history]):
        pair = active[[odd, first[history[odd]]]]
        short, long = pick(paths.scenarios, pair if ends[odd] else pair[::-1])
        raise ModelError(
            f"scenario {short!r} ends at stage {paths.stages[position]!r}, "
            f"where {long!r}, which has the same history, goes on: is a row missing?"
        )
    labels = [
        name if is_leaf else f"{name}@{paths.stages[position]}"
        for name, is_leaf in zip(pick(paths.scenarios, active[first]), ends[first].tolist(), strict=True)
    ]
    data = pick(paths.outcomes, outcome[first])
    return NodeLayer([ROOT] if is_root else labels, parent, conditional, data), outcome[first], active[ends]


def _lps(build: Build, stage: int, layer: NodeLayer) -> list[NodeLP]:
    built: dict[int, NodeLP] = {}
    for label, data in zip(layer.labels, layer.data, strict=True):
        if id(data) in built:
            continue
        try:
            lp = data if isinstance(data, NodeLP) else build(stage, data)
        except Exception as error:
            error.add_note(f"while building node {label!r} from {data!r:.300}")
            raise
        if not isinstance(lp, NodeLP):
            raise ModelError(f"node {label!r}: build must return a NodeLP, not a {type(lp).__name__}")
        built[id(data)] = lp
    return [built[id(data)] for data in layer.data]
