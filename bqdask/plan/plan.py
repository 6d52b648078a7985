"""The compiled form of a tree, and the one way of a point into it and out of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from bqdask.groups.arrangement import CHUNK, Arrangement
from bqdask.groups.varying import for_variants
from bqdask.model.point import Point
from bqdask.model.tree import FlatTree
from bqdask.plan.packing import Part
from bqdask.plan.programs import Program
from bqdask.plan.segments import Batch, Segment
from bqdask.support.spool import unload
from bqdask.transforms.scaling import ScaleFactors
from bqdask.transforms.stack import Stack


@dataclass(frozen=True, eq=False)
class Plan:
    """given -> `outer` -> tree -> `arrangement` -> groups -> `inner` -> `programs` and `parts`"""

    given: FlatTree
    outer: Stack  # for a flat LP: its ties, and the tree that was found in it
    tree: FlatTree
    arrangement: Arrangement
    inner: list[Stack]  # (group,) its presolve and scaling
    factors: ScaleFactors
    programs: list[Program]  # (group,)
    parts: list[Part]  # children before parents
    children: list[list[int]]  # (part,)
    batches: list[list[Batch]]  # (part,)
    factoring: float  # the work of an iteration, in the units of COST: to factor,
    work: float  # and in all

    def segments(self, part: int) -> Iterator[Segment]:
        packed = self.parts[part]
        for whole in self.batches[part]:
            group, program = self.arrangement.groups[whole.group], self.programs[whole.group]
            blocks = max(CHUNK // (whole.width * program.layout.length + 1), 1)
            for first in range(0, whole.blocks, blocks):
                members, block = whole.members[first * whole.width :][: blocks * whole.width], whole.first_block + first
                yield Segment(
                    whole._replace(members=members, first_block=block),
                    group.nodes[members],
                    group.origins.nodes[members],
                    (packed.forest.blocks["vector"][block], packed.pair_at[block], packed.weight_at[block]),
                    program.standard,
                    for_variants(self.inner[whole.group], group.variant[members]),
                )

    def forward(self, point: Point) -> Callable[[int], Iterator[tuple[Segment, Point]]]:
        """From a point of the given problem, a function that gives each part's share of it, a segment at a time."""
        point = self.outer.forward(point)

        def share(part: int) -> Iterator[tuple[Segment, Point]]:
            for segment in self.segments(part):
                yield segment, segment.stack.forward(self.arrangement.take(point, segment.nodes, segment.origins))
                unload(*point[:3])

        return share

    def backward(
        self, collect: Callable[[Callable[[int, Any], None]], None], read: Callable[[Segment, Any], Point], room: Point
    ) -> Point:
        """The given problem's point. `collect` brings each part's vectors, and `read` makes a segment's tables of them.

        They are put together in `room`, a point of `tree` that may be mapped from a file.
        """

        def receive(part: int, vectors: Any) -> None:
            for segment in self.segments(part):
                self.arrangement.put(room, segment.nodes, segment.origins, read(segment, vectors))
                unload(*room[:3])

        collect(receive)
        return self.outer.backward(room)
