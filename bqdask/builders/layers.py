"""What the builders have in common: checked probabilities, and a tree put together stage by stage."""

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from bqdask.errors import ModelError
from bqdask.model.flattening import PROBABILITY_SLACK
from bqdask.model.matrix import real_array
from bqdask.model.node import NodeLP
from bqdask.support.arrays import Floats, Ints, pick

ROOT = "root"


class NodeLayer(NamedTuple):
    """The nodes of one stage."""

    labels: Sequence[Hashable]  # (node,)
    parent: Ints  # (node,) into the layer before
    conditional: Floats  # (node,)
    data: Sequence[Any]  # (node,)
    lps: Sequence[NodeLP] | None = None  # (node,) if the data are not themselves the LPs
    outcomes: Sequence[Hashable] | None = None  # (node,) if the labels do not name them

    @staticmethod
    def root(data: Any) -> "NodeLayer":
        return NodeLayer([ROOT], np.array([0]), np.ones(1), [data])


def stack(layers: Sequence[NodeLayer], sense: str) -> nx.DiGraph:
    """The tree, whose nodes have a `stage`, their `data`, and an `lp` once there is one."""
    if sense not in ("min", "max"):
        raise ModelError(f"sense must be 'min' or 'max', not {sense!r}")
    tree = nx.DiGraph(sense=sense)
    for stage, layer in enumerate(layers):
        tree.add_nodes_from(
            (label, {"stage": stage, "data": data, "lp": lp})
            if isinstance(lp, NodeLP)
            else (label, {"stage": stage, "data": data})
            for label, data, lp in zip(layer.labels, layer.data, layer.lps or layer.data, strict=True)
        )
        if layer.outcomes is not None:
            for label, outcome in zip(layer.labels, layer.outcomes, strict=True):
                tree.nodes[label]["outcome"] = outcome
        if stage:
            parents = pick(layers[stage - 1].labels, layer.parent)
            edges = zip(parents, layer.labels, layer.conditional.tolist(), strict=True)
            tree.add_weighted_edges_from(edges, weight="probability")
    if len(tree) < sum(len(layer.labels) for layer in layers):
        label = Counter(chain.from_iterable(layer.labels for layer in layers)).most_common(1)[0][0]
        raise ModelError(f"two nodes would be labelled {label!r}: rename an outcome or a scenario")
    return tree


def distribution(probabilities: Any, names: Sequence[Hashable], place: str) -> Floats:
    """One probability for each name, without the rounding in their sum. Raises ModelError about `place`."""
    values = real_array(probabilities, f"{place}: the probabilities")
    if values.shape != (len(names),):
        raise ModelError(f"{place}: the probabilities have shape {values.shape}, but {len(names)} are needed")
    for at in np.flatnonzero(~(values >= 0)).tolist():
        raise ModelError(f"{place}: {names[at]!r} has the probability {values[at]:g}")
    if not abs(values.sum() - 1) <= PROBABILITY_SLACK:
        raise ModelError(
            f"{place}: the probabilities sum to {values.sum():.6g}, not 1; "
            "if they are weights or were rounded, divide them by their sum"
        )
    return values / values.sum()
