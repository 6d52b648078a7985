"""Sparse matrices light enough to have one at each of a million nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from bqdask.errors import ModelError
from bqdask.support.arrays import Floats, Ints, chained

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a matrix has entries, sorted by row and then by column. Equal patterns are one object."""

    shape: tuple[int, int]
    rows: Ints  # (entry,)
    columns: Ints  # (entry,)

    @staticmethod
    def of(shape: tuple[int, int], rows: Ints, columns: Ints) -> Pattern:
        """The shared pattern with these entries, which must be sorted and distinct."""
        shape = int(shape[0]), int(shape[1])
        row_bytes, column_bytes = (np.asarray(index, np.int64).tobytes() for index in (rows, columns))
        key = shape, row_bytes, column_bytes
        pattern = _patterns.get(key)
        if pattern is None:
            pattern = Pattern(shape, np.frombuffer(row_bytes, np.int64), np.frombuffer(column_bytes, np.int64))
            _patterns[key] = pattern
        return pattern

    def __reduce__(self) -> tuple[Any, ...]:
        return Pattern.of, (self.shape, self.rows, self.columns)


class Matrix:
    """Values on a shared pattern. Nothing is copied or checked: `Matrix.of` does that."""

    __slots__ = ("__weakref__", "_sparse", "pattern", "values")

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self.pattern = pattern
        self.values = values  # (entry,)
        self._sparse: csr_array | None = None

    @staticmethod
    def of(matrix: Any, name: str = "a matrix") -> Matrix:
        """A snapshot of a dense or scipy.sparse matrix. Equal matrices share one snapshot."""
        if isinstance(matrix, Matrix):
            return matrix
        if hasattr(matrix, "tocsr"):
            sparse = (matrix.reshape(1, -1) if matrix.ndim == 1 else matrix).tocsr()
            if not sparse.has_canonical_format:
                sparse = sparse.copy()
                sparse.sum_duplicates()
            shape, columns, values = sparse.shape, sparse.indices, real_array(sparse.data, name)
            rows = np.arange(shape[0]).repeat(np.diff(sparse.indptr))
        else:
            dense = real_array(matrix, name)
            if dense.ndim > 2:
                raise ModelError(f"{name} must have two dimensions, but its shape is {dense.shape}")
            dense = np.atleast_2d(dense)
            rows, columns = dense.nonzero()
            shape, values = dense.shape, dense[rows, columns]
        key = Pattern.of(shape, rows, columns), values.tobytes()
        shared = _matrices.get(key)
        if shared is None:
            shared = _matrices[key] = Matrix(key[0], np.frombuffer(key[1]))
        return shared

    @staticmethod
    def empty(rows: int, columns: int) -> Matrix:
        nowhere = np.zeros(0, np.int64)
        return Matrix(Pattern.of((rows, columns), nowhere, nowhere), np.zeros(0))

    @property
    def sparse(self) -> csr_array:
        if self._sparse is None:
            from scipy.sparse import csr_array

            pattern = self.pattern
            self._sparse = csr_array((self.values, (pattern.rows, pattern.columns)), shape=pattern.shape)
            self._sparse.data.flags.writeable = False  # an edit here would not reach the solver
        return self._sparse

    def __reduce__(self) -> tuple[Any, ...]:
        return Matrix, (self.pattern, self.values)


def chained_entries(matrices: Sequence[Matrix], which: Ints) -> tuple[Ints, Ints, Ints, Floats]:
    """Of `matrices[k]` for each k in `which`: how many entries it has; and all their rows, columns and values."""
    rows, columns, values = (
        list(map(attrgetter(name), matrices)) for name in ("pattern.rows", "pattern.columns", "values")
    )
    counts = np.fromiter(map(len, values), np.int64, len(values))[which]
    return counts, chained(rows, which), chained(columns, which), chained(values, which)


def real_array(values: Any, name: str, for_none: float | None = None) -> Floats:
    """A float64 copy, in which None becomes `for_none`, or else NaN."""
    try:
        array = np.asarray(values)
        kind = array.dtype.kind
        if kind == "c":
            raise TypeError("they are complex")
        if kind == "O" and for_none is not None:
            array = np.array([for_none if value is None else value for value in array.flat]).reshape(array.shape)
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must hold real numbers: {error}") from None


_patterns: WeakValueDictionary[tuple[Any, ...], Pattern] = WeakValueDictionary()
ABSENT = Matrix.empty(0, 0)
_matrices: WeakValueDictionary[tuple[Pattern, bytes], Matrix] = WeakValueDictionary()
