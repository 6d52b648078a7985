"""An extensive form that is written a block of rows or columns at a time, and then cut into a tree."""

import networkx as nx
import numpy as np
from scipy import sparse

import bqdask


class Draft:
    """Node 0 is the root. A row may use the columns of its own node and of any ancestor."""

    def __init__(self, sense="min"):
        self.sense, self.constant = sense, 0.0
        self.parent, self.conditional = [-1], [1.0]
        self.column_node, self.row_node = np.zeros((2, 0), int)
        # Costs are per unit of probability, as in a NodeLP.
        self.c, self.lower, self.upper, self.row_lower, self.row_upper = np.zeros((5, 0))
        self._entries = []  # of (rows, columns, values)

    @classmethod
    def of(cls, tree):
        form = bqdask.extensive_form(tree)
        flat, draft, entries = form.tree, cls(form.sense), form.A.tocoo()
        nodes = np.arange(len(flat.nodes))
        draft.parent, draft.constant = list(flat.parent), form.constant
        # Published probabilities are rounded, and would draw a warning at every use.
        totals = np.bincount(flat.parent[1:], flat.conditional[1:])
        draft.conditional += list(flat.conditional[1:] / totals[flat.parent[1:]])
        draft.column_node = nodes.repeat(np.diff(flat.column_start))
        draft.row_node = nodes.repeat(np.diff(flat.row_start))
        draft.c = np.concatenate([flat.lp(node).c for node in nodes])
        for side in "lower", "upper", "row_lower", "row_upper":
            setattr(draft, side, getattr(form, side).copy())
        draft._entries.append((entries.row, entries.col, entries.data))
        return draft

    @property
    def A(self):
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (len(self.row_node), len(self.c)))
        matrix.eliminate_zeros()
        return matrix

    def lineage(self, node):
        """The node itself, then its parent, and so on: indexed by lag."""
        return [node, *self.lineage(self.parent[node])] if node else [0]

    def children(self, node):
        return [child for child, parent in enumerate(self.parent) if parent == node]

    def add_children(self, parent, probabilities):
        first = len(self.parent)
        self.parent += [parent] * len(probabilities)
        self.conditional += list(probabilities)
        return range(first, len(self.parent))

    def add_columns(self, node, shape, cost=0.0, lower=0.0, upper=np.inf):
        """The new columns' numbers, in this shape."""
        return self._extend(shape, column_node=node, c=cost, lower=lower, upper=upper)

    def add_rows(self, node, shape, *terms, lower=-np.inf, upper=np.inf):
        """The new rows' numbers. Each term is a pair of weights and columns, as `add_entries` takes them."""
        rows = self._extend(shape, row_node=node, row_lower=lower, row_upper=upper)
        for weights, columns in terms:
            self.add_entries(rows, weights, columns)
        return rows

    def add_entries(self, rows, weights, columns):
        """The three broadcast together, so a row is summed over any further leading axes of the columns."""
        rows, columns, weights = map(np.ravel, np.broadcast_arrays(rows, columns, weights))
        self._entries.append((rows, columns, weights.astype(float)))

    def negate_columns(self, negated):
        """Replace the columns of this mask by their negatives."""
        sign = np.where(negated, -1.0, 1.0)
        self.c = sign * self.c
        self.lower, self.upper = np.sort([sign * self.lower, sign * self.upper], axis=0)
        self._entries = [(rows, columns, sign[columns] * values) for rows, columns, values in self._entries]

    def scale_rows(self, scale):
        self.row_lower, self.row_upper = scale * self.row_lower, scale * self.row_upper
        self._entries = [(rows, columns, scale[rows] * values) for rows, columns, values in self._entries]

    def one_node(self, c):
        """The same rows and bounds in the order of their writing, with other costs to minimize."""
        sides = {side: getattr(self, side) for side in ("lower", "upper", "row_lower", "row_upper")}
        flat = nx.DiGraph()
        flat.add_node(0, lp=bqdask.NodeLP(c, self.A, **sides))
        return flat

    def tree(self):
        A, tree = self.A, nx.DiGraph(sense=self.sense)
        for node, parent in enumerate(self.parent):
            rows, columns = np.flatnonzero(self.row_node == node), self.column_node == node
            own_rows = A[rows]
            own, *linked = (own_rows[:, np.flatnonzero(self.column_node == owner)] for owner in self.lineage(node))
            assert own.nnz + sum(T.nnz for T in linked) == own_rows.nnz, "a row reaches outside its lineage"
            lp = bqdask.NodeLP(
                self.c[columns],
                own,
                T={lag: T for lag, T in enumerate(linked, 1) if T.nnz},
                row_lower=self.row_lower[rows],
                row_upper=self.row_upper[rows],
                lower=self.lower[columns],
                upper=self.upper[columns],
                constant=0.0 if node else self.constant,
            )
            tree.add_node(node, lp=lp)
            if node:
                tree.add_edge(int(parent), node, probability=self.conditional[node])
        return tree

    def _extend(self, shape, **fields):
        for name, values in fields.items():
            before, added = getattr(self, name), np.broadcast_to(values, shape)
            setattr(self, name, np.append(before, added))
        return len(before) + np.arange(added.size).reshape(shape)
