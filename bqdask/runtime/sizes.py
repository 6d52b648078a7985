"""Tells Dask the size of a part. All else that tasks leave is tuples of arrays, which it can measure."""

from typing import Any

from dask.sizeof import sizeof

from bqdask.bq.forest import Forest
from bqdask.plan.part import Part


@sizeof.register(Part)
@sizeof.register(Forest)
def _size_of_fields(record: Any) -> int:
    return sum(map(sizeof, vars(record).values()))
