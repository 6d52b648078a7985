"""NodeLPs that share their equal parts, though each was computed on its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bqdask.arrays import Floats, Ints
from bqdask.model.matrix import Matrix
from bqdask.model.node import NodeLP


class Columns(NamedTuple):
    names: Sequence[str]
    c: Floats
    lower: Floats
    upper: Floats


class Rows(NamedTuple):
    names: Sequence[str]
    matrix: csr_array  # on the columns of every node from the root down to this one, end to end
    lower: Floats
    upper: Floats


class Pool:
    def __init__(self) -> None:
        self._vectors: dict[bytes, Floats] = {}
        self._names: dict[tuple[str, ...], tuple[str, ...]] = {}

    def node_lp(self, columns: Columns, rows: Rows, column_start: Ints, constant: float = 0.0) -> NodeLP:
        """`column_start` tells where the columns of each stage start in `rows.matrix`, and last their end."""
        stage = len(column_start) - 2
        touched = np.unique(column_start.searchsorted(rows.matrix.indices, "right") - 1).tolist()
        matrices = {
            stage - reached: Matrix.of(rows.matrix[:, column_start[reached] : column_start[reached + 1]])
            for reached in sorted({stage, *touched}, reverse=True)
        }
        vectors = map(self._vector, (columns.c, columns.lower, columns.upper, rows.lower, rows.upper))
        names = (self._names.setdefault(own, own) for own in (tuple(columns.names), tuple(rows.names)))
        return NodeLP.assemble(*vectors, constant, matrices, *names)

    def _vector(self, values: Floats) -> Floats:
        key = np.asarray(values, np.float64).tobytes()
        return self._vectors.setdefault(key, np.frombuffer(key))
