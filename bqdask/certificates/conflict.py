"""From a Farkas certificate to the limits that a user can change."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from bqdask.certificates.verifying import Verifier
from bqdask.model.extensive import joined_matrix
from bqdask.model.matrix import Matrix, Pattern
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.parameters import CERTIFICATE
from bqdask.result.records import Limits
from bqdask.result.values import largest_first
from bqdask.support.arrays import Bools, Floats, Ints, pick

# What tells the names of one kind apart: "flow[north, 3]" and "flow_3" are of the kinds "flow[…]" and "flow_…".
_INDICES = re.compile(r"(?<=.[\[(]).*(?=[\])]$)|\d+(?!.*[\[(].*[\])]$)", re.DOTALL)
# Up to this many names of one kind are listed each; and this many long rows, or rows whose default names tell no kind.
_FEW_NAMES, _FEW_ROWS = 3, 12


class Conflict:
    """The part of a certificate that proves something. It may consist of several pieces, each a proof by itself."""

    def __init__(self, verifier: Verifier, y: Floats, margin: float, tolerance: float | None) -> None:
        """Without a tolerance, the proof is taken as it is."""
        self._verifier, self.y, self.margin, self._piece = verifier, y, margin, np.where(y, 0, -1)
        self._caps = set(verifier.tree.lp(0).row_names[verifier.tree.sum_rows.start :])
        if tolerance:
            self._narrow(tolerance)

    def _narrow(self, tolerance: float) -> None:
        verifier, y = self._verifier, self.y
        rows = np.flatnonzero(y)
        A = joined_matrix(verifier.tree)[rows]
        piece, is_proof = self._pieces(A, rows, tolerance)
        needed = np.zeros_like(y)
        needed[rows] = y[rows] * is_proof[piece] + 0.0
        if needed.any() and (narrower := verifier.margin(needed / abs(needed).max(), tolerance)):
            self.y, self.margin = needed / abs(needed).max(), narrower
            self._piece[rows] = np.where(is_proof, is_proof.cumsum() - 1, -1)[piece]
        lengths, is_long = np.diff(A.indptr), np.zeros(len(y))
        is_long[rows] = lengths >= CERTIFICATE.long_row * lengths.mean()
        long = {name for _, name, _ in largest_first(verifier.tree, "row", is_long)}
        self._caps |= long if len(long) <= _FEW_ROWS else set()

    def needs(self, rows: Ints) -> bool:
        """Whether no piece is left without these rows. Otherwise no change to them can be enough."""
        return set(self._piece[rows].tolist()) >= set(range(self._piece.max() + 1))

    @cached_property
    def limits(self) -> list[tuple[Ints, Limits]]:
        """Each kind, with its members' places. The likeliest to be a cap come first, and then other single rows."""
        verifier, (g, size) = self._verifier, self._verifier.combined(self.y)
        is_pressed = np.isfinite(np.where(g > 0, verifier.upper, verifier.lower)) & (
            abs(g) > CERTIFICATE.exactness * size
        )
        rows = self._kinds("row", self.y, verifier.row_lower, verifier.row_upper)
        columns = self._kinds("column", -g * is_pressed, verifier.lower, verifier.upper)

        def rank(found: tuple[Ints, Limits]) -> tuple[bool, ...]:
            places, (name, kind, *_) = found
            if kind == "column":
                return True, len(places) > 1, True
            is_equation = verifier.row_lower[places[0]] == verifier.row_upper[places[0]]
            return name not in self._caps, len(places) > 1, False, is_equation, bool(_INDICES.search(name))

        return sorted([*rows, *columns], key=rank)

    def _pieces(self, A: csr_array, rows: Ints, tolerance: float) -> tuple[Ints, Bools]:
        """Rows need each other only where their terms cancel. Returns each row's piece, and which pieces prove."""
        verifier, y = self._verifier, self.y[rows]
        g, size = verifier.combined(self.y)
        links = A[:, (abs(g) < size) & (verifier.lower < verifier.upper)] != 0
        piece = connected_components(bmat([[None, links], [links.T, None]]), directed=False)[1][: len(rows)]
        bound = np.nan_to_num(np.where(g > 0, verifier.upper, verifier.lower), posinf=0.0, neginf=0.0)
        asked = np.where(y > 0, verifier.row_lower[rows], verifier.row_upper[rows])
        doubt = tolerance / CERTIFICATE.safety * abs(y) * (verifier.row_unit[rows] + abs(asked))
        return piece, np.bincount(piece, y * (asked - A @ bound) - doubt) > 0

    def _kinds(self, kind: str, weights: Floats, lower: Floats, upper: Floats) -> Iterator[tuple[Ints, Limits]]:
        """A positive weight is on a lower bound."""
        found = largest_first(self._verifier.tree, kind, 1.0 * (weights != 0))
        stems = {name: _INDICES.sub("…", name) for name in {name for _, name, _ in found} - self._caps}
        count, kinds = Counter(stems.values()), defaultdict(list)
        for number, (_, name, _) in enumerate(found):
            stem = stems.get(name, "")
            kinds[stem if count[stem] > (_FEW_ROWS if stem == "r…" else _FEW_NAMES) else name].append(number)
        used = np.flatnonzero(weights)
        for name, numbers in kinds.items():
            places = used[numbers]
            is_lower, members = weights[places] > 0, [found[number][:2] for number in numbers]
            side = "lower" if is_lower.all() else "both" if is_lower.any() else "upper"
            bounds = np.where(is_lower, lower[places], upper[places])
            bound = float(bounds[0]) + 0.0 if (bounds == bounds[0]).all() else None
            yield places, Limits(name, kind, side, members, bound)


def with_elastic_rows(tree: FlatTree, rows: Ints, sign: float, cost: float) -> FlatTree:
    """The only cost is that of a new last column of the root, which has the entry `sign` in these rows."""
    lps = [
        NodeLP.assemble(0 * lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper, 0.0, lp.matrices, None, None)
        for lp in tree.lps
    ]
    nodes, lp_index, width = tree.row_start.searchsorted(rows, "right") - 1, tree.lp_index.copy(), tree.lp(0).columns
    own_rows: dict[int, list[int]] = defaultdict(list, {0: []})
    for node, row in zip(nodes.tolist(), (rows - tree.row_start[nodes]).tolist(), strict=True):
        own_rows[node].append(row)
    for node, own in own_rows.items():
        lp, lag = lps[lp_index[node]], int(tree.stage[node])
        old = lp.matrices.get(lag) or Matrix.empty(lp.rows, width)
        row, column = np.append(old.pattern.rows, own), np.append(old.pattern.columns, [width] * len(own))
        order, values = row.argsort(kind="stable"), np.append(old.values, [sign] * len(own))
        new = Matrix(Pattern.of((lp.rows, width + 1), row[order], column[order]), values[order])
        columns = [
            np.append(vector, [] if node else last)
            for vector, last in ((lp.c, cost), (lp.lower, 0), (lp.upper, np.inf))
        ]
        matrices, lp_index[node] = dict(sorted({**lp.matrices, lag: new}.items())), len(lps)
        lps.append(NodeLP.assemble(*columns, lp.row_lower, lp.row_upper, 0.0, matrices, None, None))
    used, lp_index = np.unique(lp_index, return_inverse=True)
    return replace(tree, lps=pick(lps, used), lp_index=lp_index, sense="min")
