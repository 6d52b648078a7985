"""How the nodes of a tree reach their ancestors: by which labels, and whether at all."""

from collections.abc import Hashable

import numpy as np

from bqdask.model.labels import Names, match
from bqdask.model.matrix import Matrix
from bqdask.model.node import NodeLP
from bqdask.support.arrays import Ints
from bqdask.support.warn import warn_of_input


def match_links(nodes: list[Hashable], parent: Ints, lps: list[NodeLP], lp_index: Ints) -> tuple[list[NodeLP], Ints]:
    """The distinct LPs and each node's, with the columns of every labelled T in the order of its ancestor's."""
    for lag in sorted({lag for lp in lps if lp.labels.ancestors for lag in lp.labels.ancestors}):
        lps, lp_index = _match_lag(nodes, parent, lps, lp_index, lag)
    return lps, lp_index


def _match_lag(
    nodes: list[Hashable], parent: Ints, lps: list[NodeLP], lp_index: Ints, lag: int
) -> tuple[list[NodeLP], Ints]:
    children = np.flatnonzero(np.array([lag in lp.labels.ancestors for lp in lps])[lp_index])
    ancestors = parent[children]
    for _ in range(lag - 1):
        ancestors = parent[ancestors]
    pairs = lp_index[children] * len(lps) + lp_index[ancestors]
    _, first, pair_of = np.unique(pairs, return_index=True, return_inverse=True)

    # An LP that nodes share may need another order below each of their ancestors.
    orders: dict[tuple[Names, ...], tuple[int, ...] | None] = {}
    numbers: dict[tuple[int, tuple[int, ...]], int] = {}
    moved: dict[tuple[Matrix, tuple[int, ...]], Matrix] = {}
    lps, chosen = list(lps), lp_index[children[first]]
    for pair, (child, ancestor) in enumerate(zip(children[first].tolist(), ancestors[first].tolist(), strict=True)):
        lp, above = lps[lp_index[child]], lps[lp_index[ancestor]]
        labels, known = lp.labels.ancestors[lag], above.known_names("column")
        key = labels, *known
        if key not in orders:
            argument = f"{'T' if lag == 1 else f'T[{lag}]'} at node {nodes[child]!r}"
            found = match(labels, known, above.column_names, argument, f"the columns of node {nodes[ancestor]!r}")
            orders[key] = tuple(found) if found and found != sorted(found) else None
        if order := orders[key]:
            chosen[pair] = numbers.setdefault((id(lp), order), len(lps))
            if chosen[pair] == len(lps):
                given = lp.matrices[lag]
                if (given, order) not in moved:
                    moved[given, order] = Matrix.of(given.sparse[:, list(order)])
                lps.append(_with_matrix(lp, lag, moved[given, order]))
    lp_index = lp_index.copy()
    lp_index[children] = chosen[pair_of]
    used, first_use, lp_index = np.unique(lp_index, return_index=True, return_inverse=True)
    by_use = first_use.argsort()
    return [lps[number] for number in used[by_use].tolist()], by_use.argsort()[lp_index]


def _with_matrix(lp: NodeLP, lag: int, matrix: Matrix) -> NodeLP:
    fields = {name: getattr(lp, name) for name in NodeLP.__slots__} | {"matrices": lp.matrices | {lag: matrix}}
    unmatched = {other: labels for other, labels in lp.labels.ancestors.items() if other != lag}
    return NodeLP.assemble(*fields.values()).with_labels(lp.labels._replace(ancestors=unmatched))


def warn_if_unlinked(parent: Ints, lps: list[NodeLP], lp_index: Ints) -> None:
    """Unless the ancestors have nothing to decide, as under a root that only gathers separate problems."""
    if any(lag and matrix.values.any() for lp in lps for lag, matrix in lp.matrices.items()):
        return
    if any(lags != (0, 0) for lp in lps for lags in lp.quadratic):
        return
    if any((lps[inner].lower < lps[inner].upper).any() for inner in np.unique(lp_index[parent[1:]]).tolist()):
        warn_of_input(
            "no node's rows touch a column of an ancestor, so no decision affects a later one, and each node is "
            "solved on its own. Is T missing from the NodeLPs, or `parent` unused in a Pyomo rule?"
        )
