"""Checks of the quadratic costs. A cost that nodes share is checked once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from bqdask.errors import ModelError
from bqdask.model.quadratic import Blocks, block_name
from bqdask.model.tree import FlatTree
from bqdask.model.whole_quadratic import joined_quadratic
from bqdask.support.arrays import Floats, Ints, classes, offsets

# Each entry may be off by this share of the diagonal, as if it had been written with six digits...
ROUNDING = 5e-6
# ...and any by this share of the largest.
NOISE = 1e-14
# Up to this order, many matrices of one pattern are factored at once, this many numbers at a time.
LARGEST_DENSE, BATCH = 300, 1 << 22


def check_quadratics(tree: FlatTree) -> None:
    """Raise ModelError, naming the node and a column, unless the objective is convex for the tree's sense."""
    _check_shapes(tree)
    distinct = {
        tuple(lp.quadratic.items()): number for number, lp in reversed(list(enumerate(tree.lps))) if lp.quadratic
    }
    patterns: dict[Hashable, int] = {}
    numbers = np.array(sorted(distinct.values()))
    shapes = ([(lags, block.pattern) for lags, block in tree.lps[number].quadratic.items()] for number in numbers)
    needs_the_whole = False
    for alike in classes(np.array([patterns.setdefault(tuple(shape), len(patterns)) for shape in shapes])):
        some = _Alike(tree, numbers[alike])
        some.check_entries()
        if found := _concave(some.size, some.row, some.column, tree.sign * some.values):
            if some.lags == [0]:
                raise _not_convex(tree, *some.place(*found))
            needs_the_whole = True  # another node's cost may make up for it
    if needs_the_whole:
        whole = joined_quadratic(tree).tocoo()
        if found := _concave(tree.columns, whole.row, whole.col, tree.sign * whole.data[None]):
            node = int(tree.column_start.searchsorted(found[1], "right")) - 1
            raise _not_convex(tree, node, tree.lp(node).column_names[found[1] - tree.column_start[node]])


def is_semidefinite(Q: csr_array) -> bool:
    entries = Q.tocoo()
    return _concave(Q.shape[0], entries.row, entries.col, entries.data[None]) is None


def _check_shapes(tree: FlatTree) -> None:
    width, ancestors = np.append(np.diff(tree.column_start), -1), [np.arange(len(tree.nodes))]
    for lags in sorted({lags for lp in tree.lps for lags in lp.quadratic}):
        while len(ancestors) <= min(lags[1], tree.stages):
            ancestors.append(np.append(tree.parent, -1)[ancestors[-1]])
        shapes = [lp.quadratic[lags].pattern.shape if lags in lp.quadratic else (-1, -1) for lp in tree.lps]
        given, needed = np.array(shapes)[tree.lp_index], width[[ancestors[min(lag, tree.stages)] for lag in lags]].T
        for node in np.flatnonzero((given[:, 0] >= 0) & (given != needed).any(axis=1)):
            shapes_differ = (
                f"has shape {tuple(given[node].tolist())}, but the columns need {tuple(needed[node].tolist())}"
            )
            fault = "reaches past the root" if needed[node, 1] < 0 else shapes_differ
            raise ModelError(f"node {tree.nodes[node]!r}: {block_name(lags)} {fault}")


class _Alike:
    """The costs of some LPs that have one pattern, each as one matrix on the columns at all its lags."""

    def __init__(self, tree: FlatTree, numbers: Ints) -> None:
        self.tree, self.numbers = tree, numbers
        first: Blocks = tree.lps[numbers[0]].quadratic
        widths = {
            lag: size for lags, block in first.items() for lag, size in zip(lags, block.pattern.shape, strict=True)
        }
        self.lags = sorted(widths)
        self.start = offsets([widths[lag] for lag in self.lags])
        self.size, start, pieces = int(self.start[-1]), dict(zip(self.lags, self.start, strict=False)), []
        for (i, j), block in first.items():
            row, column = start[i] + block.pattern.rows, start[j] + block.pattern.columns
            values = np.array([tree.lps[number].quadratic[i, j].values for number in numbers])
            pieces += [(row, column, values), (column, row, values)][: 1 + (i != j)]
        self.row, self.column, self.values = (np.concatenate(field, axis=-1) for field in zip(*pieces, strict=True))

    def check_entries(self) -> None:
        self._refuse(~np.isfinite(self.values), lambda which, at: f"is {self.values[which, at]}")
        keys, order = self.row * self.size + self.column, (self.row * self.size + self.column).argsort()
        mirrored = self.column * self.size + self.row
        partner = order[np.minimum(keys[order].searchsorted(mirrored), len(keys) - 1)]
        mirror = np.where(keys[partner] == mirrored, self.values[:, partner], 0.0)
        root = abs(_diagonals(self.size, self.row, self.column, self.values)) ** 0.5
        allowed = ROUNDING * root[:, self.row] * root[:, self.column] + NOISE * abs(self.values).max(axis=1)[:, None]
        self._refuse(
            abs(self.values - mirror) > allowed,
            lambda which, at: f"is not symmetric: it has {self.values[which, at]:g} against {mirror[which, at]:g}",
        )

    def place(self, which: int, column: int) -> tuple[int, str]:
        """A node that has this LP, and the column's name."""
        node = owner = int(np.argmax(self.tree.lp_index == self.numbers[which]))
        block = int(self.start.searchsorted(column, "right")) - 1
        for _ in range(self.lags[block]):
            owner = self.tree.parent[owner]
        return node, self.tree.lp(owner).column_names[column - self.start[block]]

    def _refuse(self, faults: Any, fault: Callable[[int, int], str]) -> None:
        for which, at in np.argwhere(faults)[:1].tolist():
            (node, one), (_, other) = self.place(which, self.row[at]), self.place(which, self.column[at])
            raise ModelError(
                f"node {self.tree.nodes[node]!r}: Q {fault(which, at)} for the columns {one!r} and {other!r}"
            )


def _not_convex(tree: FlatTree, node: int, column: str) -> ModelError:
    need = "positive" if tree.sense == "min" else "negative"
    return ModelError(
        f"node {tree.nodes[node]!r}: the quadratic cost is not convex for the sense {tree.sense!r}, "
        f"in a direction that moves the column {column!r}. Q must be {need} semidefinite"
    )


def _diagonals(size: int, row: Ints, column: Ints, values: Floats) -> Floats:
    diagonals = np.zeros((len(values), size))
    diagonals[:, row[row == column]] = values[:, row == column]
    return diagonals


def _concave(size: int, row: Ints, column: Ints, values: Floats) -> tuple[int, int] | None:
    """Of symmetric matrices (matrix, entry) on one pattern, the first that is not semidefinite, and a column."""
    diagonals = _diagonals(size, row, column, values)
    shifts = ROUNDING * np.bincount(row, minlength=size) ** 0.5 * np.maximum(diagonals, 0)
    shifts += NOISE * abs(values).max(axis=1, initial=0)[:, None] + np.finfo(float).tiny
    for which, at in np.argwhere(diagonals + shifts < 0)[:1].tolist():
        return which, at
    by_row = csr_array((np.ones(len(row)), (np.arange(len(row)), row)), (len(row), size))
    doubtful = np.flatnonzero((abs(values) @ by_row > 2 * diagonals + shifts).any(axis=1))  # the rest are dominant
    for some in np.array_split(doubtful, -(-len(doubtful) * min(size**2, BATCH) // BATCH) or 1):
        if size <= LARGEST_DENSE and _all_factor(size, row, column, values[some], shifts[some]):
            continue
        for which in some.tolist():
            matrix = csr_array((values[which], (row, column)), (size, size)) + diags_array(shifts[which])
            factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
            for step in np.flatnonzero(factors.U.diagonal() <= 0)[:1]:
                return which, int(np.argmax(factors.perm_c == step))
    return None


def _all_factor(size: int, row: Ints, column: Ints, values: Floats, shifts: Floats) -> bool:
    dense = np.zeros((len(values), size, size))
    dense[:, row, column] = values
    dense[:, np.arange(size), np.arange(size)] += shifts
    try:
        np.linalg.cholesky(dense)
    except np.linalg.LinAlgError:
        return False
    return True
