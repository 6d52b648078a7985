"""Tells Dask the size of a part and of an LP. All else that tasks leave is tuples of arrays, which it can measure."""

from typing import Any

from dask.sizeof import sizeof

from bqdask.bq.forest import Forest
from bqdask.model.node import VECTORS, NodeLP
from bqdask.plan.part import Part


@sizeof.register(Part)
@sizeof.register(Forest)
def _size_of_fields(record: Any) -> int:
    return sum(map(sizeof, vars(record).values()))


@sizeof.register(NodeLP)
def _size_of_lp(lp: NodeLP) -> int:
    matrices = [matrix.values for matrix in (*lp.matrices.values(), *lp.quadratic.values())]
    return sum(array.nbytes for array in (*matrices, *(getattr(lp, name) for name in VECTORS)))
