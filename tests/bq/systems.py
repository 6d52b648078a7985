"""Systems A D A' dy = b on scenario trees, and their solution by LAPACK and by the paper."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from bqdask import NodeLP
from tests import paper
from tests.planted import entries

ROOT = "n"
FIGURE_1 = (2, 3)


class System(NamedTuple):
    tree: nx.DiGraph
    d: dict[str, np.ndarray]
    b: dict[str, np.ndarray]

    def nodes(self, top=ROOT):
        """A subtree's nodes in the paper's order."""
        return list(nx.dfs_preorder_nodes(self.tree, top))

    def joined(self, vectors, top=ROOT):
        return np.concatenate([vectors[node] for node in self.nodes(top)])

    def matrix(self, row_nodes, column_nodes):
        """A dense part of the tree's constraint matrix."""
        starts = np.cumsum([0, *(len(self.d[node]) for node in column_nodes)])
        start_of, strips = dict(zip(column_nodes, starts[:-1], strict=True)), []
        for node in row_nodes:
            lp, path = self.tree.nodes[node]["lp"], nx.shortest_path(self.tree, ROOT, node)[::-1]
            strips.append(np.zeros((lp.rows, starts[-1])))
            for lag, block in {0: lp.A, **lp.T}.items():
                if (start := start_of.get(path[lag])) is not None:
                    strips[-1][:, start : start + block.shape[1]] = block.toarray()
        return np.vstack(strips)

    def normal_matrix(self, top=ROOT):
        A = self.matrix(self.nodes(top), self.nodes(top))
        return A * self.joined(self.d, top) @ A.T

    def dense_solution(self):
        return np.linalg.solve(self.normal_matrix(), self.joined(self.b))

    def paper_tree(self, node=ROOT, parent=None):
        T = None if parent is None else self.matrix([node], [parent])
        children = [self.paper_tree(child, node) for child in self.tree[node]]
        return paper.Node(self.matrix([node], [node]), np.diag(self.d[node]), T, children)

    def two_stages(self):
        """Each subtree of the root as one large leaf, as in (45). Rows may then reach past their parent."""
        leaves = []
        for child in self.tree[ROOT]:
            nodes, D = self.nodes(child), np.diag(self.joined(self.d, child))
            leaves.append(paper.Node(self.matrix(nodes, nodes), D, self.matrix(nodes, [ROOT])))
        return paper.Node(self.matrix([ROOT], [ROOT]), np.diag(self.d[ROOT]), children=leaves)


def random_lp(rng, rows, columns, ancestor_widths, density=0.5):
    """A node whose own block has full row rank, as the paper assumes, and is far from losing it."""
    A = entries(rng, (rows, columns), density)
    pivots = rng.permutation(columns)[:rows]
    A[:, pivots] = np.diag(rng.uniform(1, 2, rows))
    T = {lag: entries(rng, (rows, width), density) for lag, width in enumerate(ancestor_widths, 1)}
    return NodeLP(np.zeros(columns), A, T=T, b=np.zeros(rows))


def with_new_entries(rng, lp):
    def varied(matrix):
        return matrix.toarray() * rng.uniform(0.5, 2, matrix.shape)

    return lp.replace(A=varied(lp.A), T={lag: varied(matrix) for lag, matrix in lp.T.items()})


def system_on(rng, tree, decades=(-1, 1)):
    lps = dict(tree.nodes(data="lp"))
    d = {node: 10 ** rng.uniform(*decades, lp.columns) for node, lp in lps.items()}
    return System(tree, d, {node: rng.normal(size=lp.rows) for node, lp in lps.items()})


def random_system(seed, branching, *, uneven=False, lags=False, one_pattern=False, decades=(-1, 1)):
    """`branching` has the children of a node at each stage; the most, if the tree is uneven."""
    rng, tree, patterns = np.random.default_rng(seed), nx.DiGraph(), {}

    def grow(node, widths):
        stage, rows = len(widths), rng.integers(1, 5)
        lp = random_lp(rng, rows, rows + rng.integers(1, 5), widths if lags else widths[:1])
        if one_pattern:
            lp = with_new_entries(rng, patterns.setdefault(stage, lp))
        tree.add_node(node, lp=lp)
        count = branching[stage] if stage < len(branching) else 0
        if uneven and count:
            # The first scenario reaches the last stage.
            count = rng.integers(node == ROOT + ".0" * stage, count + 1)
        for child in range(count):
            grow(f"{node}.{child}", [lp.columns, *widths])
            tree.add_edge(node, f"{node}.{child}", probability=1 / count)

    grow(ROOT, [])
    return system_on(rng, tree, decades)


def distance(found, reference):
    return np.linalg.norm(found - reference) / np.linalg.norm(reference)
