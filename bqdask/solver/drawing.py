"""The task graph of one iteration, to look at."""

from __future__ import annotations

import networkx as nx

from bqdask.ipm.newton import passes_of
from bqdask.ipm.rules import Tuning
from bqdask.ipm.sweeps import Advance
from bqdask.model.flattening import flatten
from bqdask.model.tree import FlatTree
from bqdask.plan.compiling import compile_plan
from bqdask.runtime.outline import IterationGraph, outline
from bqdask.solver.arguments import check_count


def iteration_graph(tree: nx.DiGraph | FlatTree, *, partitions: int = 2) -> IterationGraph:
    """The Dask graph that every scheduler runs in one iteration: to factor, to predict and to correct.

    It maps each key, `(kind, sweep, label, part)`, to its task. It holds no data, so it cannot be computed.
    Its `visualize(filename=None)` draws it with Graphviz, as does showing it in a notebook.

    Raises ModelError for a malformed tree, and InputError for a bad number of partitions.

    >>> from bqdask import NodeLP, tree_from_outcomes
    >>> lp = NodeLP([1.0])
    >>> graph = iteration_graph(tree_from_outcomes(lp, [[(0.25, lp)] * 4]), partitions=2)
    >>> [(kind, part) for kind, sweep, _, part in graph if sweep == "factor" and kind != "send"]
    [('findy', 0), ('findy', 1), ('updy', 2)]
    """
    check_count("partitions", partitions, 1)
    flat = flatten(tree)
    return outline(
        passes_of(Advance, ("iterate", "direction"), None, Tuning()),
        compile_plan(flat, lambda work: partitions or 2, is_local=False).children,
    )
