"""A plan whose parts exist only on the workers, and the way of a point to them and from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bqdask.bq.forest import Message
from bqdask.bq.tasks import Runner, Sweep
from bqdask.model.point import Point, blank_iterate
from bqdask.plan.part import Part
from bqdask.plan.plan import Plan, SegmentReader
from bqdask.spread.shards import PartShare
from bqdask.support.arrays import Ints, OnDemand, offsets, ranges
from bqdask.support.spool import unload

# Vectors come from a worker this many numbers at a time.
PIECE = 1 << 18


@dataclass(frozen=True, eq=False)
class SpreadPlan(Plan):
    """Its arrangement has no groups, and its `parts` are Futures.

    A part's vectors travel in the order of its PartShare's tree, with room for the ancestors' lines too.
    """

    shares: list[PartShare]
    resident: list[Any]  # (part,) a Future of its Excerpt
    facts: Any
    memory: list[int]
    # Both take a function of a shard's Arrangement.
    of_shards: Callable[[Callable[[Any], Any]], Iterator[Any]]  # (part,) its value
    replan: Callable[[Callable[[Any], Any], float], SpreadPlan]  # for an auxiliary problem with this sign

    @property
    def is_quadratic(self) -> bool:
        return self.facts.is_quadratic

    def part_memory(self) -> list[int]:
        return self.memory

    def excerpts(self) -> Sequence[Any]:
        return self.resident

    def put(self, runner: Runner, point: Point, adjusted: Callable[[Point], Point]) -> Any:
        return runner.run(_Pack(adjusted), self.send(runner, point), runner.put(self.resident))[1]

    def send(self, runner: Runner, point: Point) -> Any:
        """A handle for each part's share of a point."""

        def share(part: int) -> Point:
            nodes = self.shares[part].nodes
            rows, columns = (ranges(start[nodes], np.diff(start)[nodes]) for start in self._starts[::-1])
            own = point.moved(lambda y: y[rows], lambda x: x[columns])
            unload(*point[:3])
            return own if point.weight is None else own._replace(weight=point.weight[nodes])

        return runner.put(OnDemand(share, len(self.shares)))

    def unpacked(self, runner: Runner, handle: Any, read: SegmentReader) -> Any:
        return runner.run(_Unpack(read), handle, runner.put(self.resident))[1]

    def backward(self, collect: Callable[[Any], None], read: SegmentReader, room: Point) -> Point:
        """`collect` brings what `unpacked` has left, or any other vectors in the order of the room's."""

        def receive(part: int, vectors: Sequence[Any]) -> None:
            for (whole, is_by_row), vector in zip(room.arrays(), vectors, strict=False):
                for theirs, ours in self.pieces(part, self._starts[is_by_row]):
                    whole[ours] = vector[theirs]
                    unload(whole)
            if room.weight is not None:
                for theirs, ours in self.pieces(part, np.arange(len(room.weight) + 1)):
                    room.weight[ours] = vectors[-1][theirs]

        collect(receive)
        return room

    def pieces(self, part: int, start: Ints) -> Iterator[tuple[slice, slice]]:
        """Of the part's own lines: where they are in its vectors, and in the whole tree's."""
        nodes, is_own = self.shares[part][:2]
        own, local = np.flatnonzero(is_own), offsets(np.diff(start)[nodes])
        breaks = np.flatnonzero(np.diff(nodes[own], prepend=-2) != 1).tolist()
        for first, last in pairwise([*breaks, len(own)]):
            begin, end, shift = (
                local[own[first]],
                local[own[last - 1] + 1],
                start[nodes[own[first]]] - local[own[first]],
            )
            for at in range(begin, end, PIECE):
                yield slice(at, stop := min(at + PIECE, end)), slice(at + shift, stop + shift)

    @property
    def _starts(self) -> tuple[Ints, Ints]:
        return self.given.column_start, self.given.row_start


@dataclass(frozen=True)
class _Pack(Sweep):
    """From a share of a point and the Excerpt, leaves an iterate."""

    name, results = "pack", 1
    adjusted: Callable[[Point], Point]

    def up(self, part: Part, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        point, excerpt = inputs
        return (part.iterate_from(excerpt.arrangement, excerpt.segments, point, self.adjusted),), Message(None)


@dataclass(frozen=True)
class _Unpack(Sweep):
    """From a part's vectors and its Excerpt, leaves the vectors of a Point in the user's units."""

    name, results = "unpack", 1
    read: SegmentReader

    def up(self, part: Part, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        vectors, excerpt = inputs
        whole = excerpt.arrangement
        sizes = len(whole.parent), whole.rows.start[-1], whole.columns.start[-1]
        room = whole.blank() if len(vectors) == 2 else blank_iterate(*sizes)
        for segment in excerpt.segments:
            whole.put(room, segment.nodes, segment.origins, self.read(segment, vectors))
        return ((*(array for array, _ in room.arrays()), *[room.weight] * (room.weight is not None)),), Message(None)
