"""The wait-and-see problems: every scenario on its own, as chains below an empty root."""

from collections.abc import Iterator

import numpy as np

from bqdask.analysis.trees import assemble
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.result.costs import path_totals
from bqdask.support.arrays import Ints, pick

# A batch holds about this many rows and columns, or as many as the tree, which is known to fit in memory.
BATCH_SIZE = 2_000_000
_EMPTY = NodeLP([])


def scenario_batches(tree: FlatTree) -> list[Ints]:
    """The leaves of positive probability, in batches of equal work."""
    size = np.diff(tree.row_start) + np.diff(tree.column_start) + 1
    room = max(BATCH_SIZE, size.sum())
    leaves = np.flatnonzero(tree.is_leaf & (tree.probability > 0))
    return np.array_split(leaves, min(round(path_totals(tree, size)[leaves].sum() / room) or 1, len(leaves)))


def apart(tree: FlatTree, leaves: Ints) -> FlatTree:
    """Its optimum is the mean of these scenarios' optima. A node is labelled by its scenario's leaf."""
    parents, originals, owners = [np.array([-1])], [], []
    copy, count = np.zeros(len(leaves), np.int64), 1  # each scenario's latest node in the new tree
    for scenarios, nodes in reversed(list(_ancestors(tree, leaves))):
        parents.append(copy[scenarios])
        originals.append(nodes)
        owners.append(leaves[scenarios])
        copy[scenarios] = count + np.arange(len(scenarios))
        count += len(scenarios)
    conditional = np.ones(count)
    conditional[1 : len(leaves) + 1] = tree.probability[leaves] / tree.probability[leaves].sum()
    lps = [_EMPTY, *pick(tree.lps, tree.lp_index[np.concatenate(originals)])]
    labels = [None, *pick(tree.nodes, np.concatenate(owners))]
    return assemble(np.concatenate(parents), conditional, lps, tree.sense, labels)


def _ancestors(tree: FlatTree, leaves: Ints) -> Iterator[tuple[Ints, Ints]]:
    """From the last stage to the root: which scenarios have a node there, and those nodes."""
    nodes = leaves.copy()
    for stage in range(tree.stage[leaves].max(), -1, -1):
        scenarios = np.flatnonzero(tree.stage[nodes] == stage)
        yield scenarios, nodes[scenarios]
        nodes[scenarios] = tree.parent[nodes[scenarios]]
