"""What one thread works on."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bqdask.bq.forest import Forest
from bqdask.bq.layout import Table
from bqdask.groups.arrangement import Arrangement
from bqdask.model.point import Point
from bqdask.plan.segments import Segment
from bqdask.support.arrays import Floats, Ints
from bqdask.support.spool import unload

# The bytes that the method's vectors take at their peak, for each of a node's positions.
POSITION = 96


@dataclass(frozen=True, eq=False)
class Part:
    """A partition or an upper part, in the compact form that is sent to its worker once."""

    forest: Forest
    forms: Table
    pair_at: Ints  # (block + 1,) where each block's lanes start in an array over pairs
    weight_at: Ints  # and in one over origins

    @property
    def starts(self) -> tuple[Ints, Ints, Ints]:
        """(block,) in each of an iterate's vectors."""
        return self.forest.blocks["vector"], self.pair_at, self.weight_at

    @property
    def memory(self) -> int:
        """The bytes that it needs during a solve, roughly."""
        return 8 * self.forest.sizes.factor + POSITION * self.forest.sizes.vector + self.forest.patches.nbytes

    def iterate_from(
        self, arrangement: Arrangement, segments: Iterable[Segment], point: Point, adjusted: Callable[[Point], Point]
    ) -> tuple[Floats, ...]:
        """Its share of a point of the arrangement, transformed and then `adjusted`."""
        vectors = tuple(map(np.zeros, (self.forest.sizes.vector, self.pair_at[-1], self.weight_at[-1])))
        for segment in segments:
            segment.store(
                adjusted(segment.stack.forward(arrangement.take(point, segment.nodes, segment.origins))), vectors
            )
            unload(*point[:3])
        return vectors
