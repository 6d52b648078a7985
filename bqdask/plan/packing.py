"""Packing a part's nodes into blocks, and wiring each block to its parents."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bqdask.arrays import Floats, Ints, classes, offsets, ranges
from bqdask.bq.block import WORK_VECTORS
from bqdask.bq.dense import STRIP, TERM_STRIPS
from bqdask.bq.forest import Forest, Route, Run, Sizes
from bqdask.bq.lanes import WIDE
from bqdask.bq.layout import BLOCK, LAYOUT, LINK, PANEL, Layout, Table, aligned_offsets, tabulate
from bqdask.model.tree import FlatTree
from bqdask.plan.form import FORM
from bqdask.plan.groups import Group
from bqdask.plan.partition import Cut
from bqdask.plan.programs import Program

# A wide block costs about as much as this many narrow ones.
FEWEST_FOR_WIDE = 3


@dataclass(frozen=True, eq=False)
class Part:
    """A partition or a piece of the crown, in the compact form that is sent to its worker once."""

    forest: Forest
    forms: Table
    pair_at: Ints  # (block + 1,) where each block's lanes start in an array over pairs


class Batch(NamedTuple):
    """The nodes that a part has of one group. They fill consecutive blocks, lane by lane."""

    group: int
    members: Ints  # positions in the group's nodes
    width: int
    first_block: int

    @property
    def blocks(self) -> int:
        return -(-len(self.members) // self.width)

    def lanes(self, array: Floats, start: int, length: int) -> Floats:
        """A view, (block, length, lane), of an array in which the batch begins at `start`."""
        return array[start : start + self.blocks * length * self.width].reshape(self.blocks, length, self.width)

    def load(self, lanes: Floats) -> Floats:
        """(node, length)"""
        return lanes.transpose(0, 2, 1).reshape(self.blocks * self.width, lanes.shape[1])[: len(self.members)]

    def store(self, lanes: Floats, first: int, table: Floats, idle: float | None = None) -> None:
        """Write (node, length) from position `first` on. Idle lanes repeat the last node, unless told otherwise."""
        target, whole = lanes[:, first : first + table.shape[1]].transpose(0, 2, 1), len(table) // self.width
        target[:whole] = table[: whole * self.width].reshape(whole, self.width, table.shape[1])
        if whole < self.blocks:
            target[whole] = table[-1] if idle is None else idle
            target[whole, : len(table) % self.width] = table[whole * self.width :]


class Packer:
    """Packs the parts, children first."""

    def __init__(
        self, tree: FlatTree, groups: list[Group], programs: list[Program], cut: Cut, own_slots: Floats
    ) -> None:
        self.tree, self.groups, self.programs, self.cut, self.own_slots = (
            tree,
            groups,
            programs,
            cut,
            own_slots,
        )
        nodes, sizes = (
            np.concatenate([group.nodes for group in groups]),
            [len(group.nodes) for group in groups],
        )
        self.group_of, self.member = np.empty((2, len(nodes)), np.int64)
        self.group_of[nodes] = np.arange(len(groups)).repeat(sizes)
        self.member[nodes] = np.arange(len(nodes)) - offsets(sizes)[:-1].repeat(sizes)
        self.port_size = np.array([program.layout.port_size for program in programs])
        self.inbox_size = np.array([program.layout.inbox_size for program in programs])
        # (node,) where the part being packed has the node's port and inbox, or their stand-ins
        self.port, self.inbox, self.stride = np.zeros((3, len(nodes)), np.int64)

    def pack_all(self) -> tuple[list[Part], list[list[Batch]]]:
        owned = {int(self.cut.owner[nodes[0]]): nodes for nodes in classes(self.cut.owner)}
        parts, batches, stand_ins = [], [], []
        for number, children in enumerate(self.cut.children):
            nodes = owned.get(number, np.zeros(0, np.int64))
            below = [stand_ins[child] for child in children]
            parents = np.concatenate([self.tree.parent[nodes[nodes > 0]], *below])
            stand_ins.append(np.unique(parents[self.cut.owner[parents] != number]))
            batches.append(self._batches(nodes))
            parts.append(self._pack(batches[-1], stand_ins[-1], below))
        return parts, batches

    def _batches(self, nodes: Ints) -> list[Batch]:
        batches = []
        for alike in classes(self.group_of[nodes]):
            group = int(self.group_of[nodes[alike[0]]])
            layout = self.programs[group].layout
            wide = len(alike) >= FEWEST_FOR_WIDE and layout.tail == layout.pivots
            batches.append(Batch(group, self.member[nodes[alike]], len(WIDE) if wide else 1, 0))
        # Those that hear from no child can go first, in two runs.
        batches.sort(key=lambda batch: (1, -batch.group) if self.port_size[batch.group] else (0, batch.width))
        starts = offsets([batch.blocks for batch in batches]).tolist()
        return [batch._replace(first_block=start) for batch, start in zip(batches, starts, strict=False)]

    def _pack(self, batches: list[Batch], stand_ins: Ints, below: list[Ints]) -> Part:
        programs = [self.programs[batch.group] for batch in batches]
        layouts = tabulate([program.layout for program in programs], LAYOUT)
        forms = tabulate([program.standard.form for program in programs], FORM)
        width, count = np.array([(batch.width, len(batch.members)) for batch in batches], np.int64).reshape(-1, 2).T
        block_count = -(-count // width)
        batch_of = np.arange(len(batches)).repeat(block_count)
        rank = np.arange(len(batch_of)) - offsets(block_count)[batch_of]

        def place(length: Ints) -> Ints:
            """(block + 1,) offsets in an array that has `length` for each of a batch's nodes."""
            starts = aligned_offsets(length * width * block_count)
            return np.append(starts[batch_of] + rank * (length * width)[batch_of], starts[-1])

        blocks, ends = np.zeros(len(batch_of), BLOCK), {}
        blocks["group"], blocks["nodes"] = (
            batch_of,
            np.minimum(count[batch_of] - rank * width[batch_of], width[batch_of]),
        )
        for name in ("patch", "vector", "factor", "port", "inbox"):
            starts = place(layouts.records["length" if name == "vector" else f"{name}_size"])
            blocks[name], ends[name] = starts[:-1], int(starts[-1])

        patches, members = np.zeros(ends["patch"]), [np.zeros(0, np.int64)]
        for batch, program in zip(batches, programs, strict=True):
            group = self.groups[batch.group]
            members.append(group.nodes[batch.members])
            table = self.own_slots[members[-1]]
            if program.patches.shape[1]:
                table = np.hstack([program.patches[group.variant[batch.members]], table])
            batch.store(batch.lanes(patches, blocks["patch"][batch.first_block], table.shape[1]), 0, table)

        nodes = np.concatenate(members)
        block_of = np.arange(len(blocks)).repeat(blocks["nodes"])
        lane = np.arange(len(nodes)) - offsets(blocks["nodes"])[block_of]
        self.port[nodes], self.inbox[nodes] = (
            blocks["port"][block_of] + lane,
            blocks["inbox"][block_of] + lane,
        )
        self.stride[nodes], self.stride[stand_ins] = width[batch_of][block_of], 1
        port_starts = ends["port"] + offsets(self.port_size[self.group_of[stand_ins]])
        inbox_starts = ends["inbox"] + offsets(self.inbox_size[self.group_of[stand_ins]])
        self.port[stand_ins], self.inbox[stand_ins] = port_starts[:-1], inbox_starts[:-1]

        links = self._links(blocks, nodes, block_of, lane)
        data = max(
            (batch.width * program.layout.template_size for batch, program in zip(batches, programs, strict=True)),
            default=0,
        )
        work = max(
            (batch.width * _work(program.layout) for batch, program in zip(batches, programs, strict=True)),
            default=0,
        )
        sizes = Sizes(
            ends["vector"], ends["factor"], int(port_starts[-1]), int(inbox_starts[-1]), ends["port"], ends["inbox"], -(-data // 8) * 8, work
        )  # fmt: skip
        routes = [
            Route(
                self._entries(self.port, self.port_size, some),
                self._entries(self.inbox, self.inbox_size, some),
            )
            for some in below
        ]
        dense = layouts.records["tail"] < layouts.records["pivots"]
        parent = self.tree.parent[nodes[lane == 0]]
        blocks["opens"] = blocks["closes"] = 1
        blocks["opens"][1:] = blocks["closes"][:-1] = ~dense[batch_of[1:]] | (rank[1:] == 0) | (np.diff(parent) != 0)
        # Downward, groups go in reverse, but each one's blocks still go forward, as the hardware prefetches best.
        order = np.array([np.arange(len(blocks)), (-batch_of).argsort(kind="stable")], np.int32)
        forest = Forest(layouts, blocks, order, links, patches, self._runs(batches), sizes, routes, bool(dense.any()))
        return Part(forest, forms, place(layouts.records["length"] - forms.records["signed"]))

    def _links(self, blocks: np.ndarray, nodes: Ints, block_of: Ints, lane: Ints) -> np.ndarray:
        parent = self.tree.parent[nodes]
        starts = np.flatnonzero((lane == 0) | (np.diff(parent, prepend=-2) != 0))
        links = np.zeros(len(starts), LINK)
        links["first_lane"], links["last_lane"] = (
            lane[starts],
            lane[starts] + np.diff(starts, append=len(nodes)),
        )
        # The root's link leads nowhere, but the root has no border to send along it.
        links["port"], links["inbox"], links["stride"] = (
            at[parent[starts]] for at in (self.port, self.inbox, self.stride)
        )
        ends = offsets(np.bincount(block_of[starts], minlength=len(blocks)))
        blocks["first_link"], blocks["last_link"] = ends[:-1], ends[1:]
        return links

    def _entries(self, start: Ints, size: Ints, nodes: Ints) -> Ints:
        """The places of all entries of these nodes' ports, or inboxes."""
        sizes = size[self.group_of[nodes]]
        return start[nodes].repeat(sizes) + ranges(0 * sizes, sizes) * self.stride[nodes].repeat(sizes)

    def _runs(self, batches: list[Batch]) -> list[Run]:
        runs: list[Run] = []
        for batch in batches:
            run = Run(
                batch.first_block,
                batch.first_block + batch.blocks,
                batch.width,
                bool(self.port_size[batch.group]),
            )
            if runs and (runs[-1].width, runs[-1].inner) == (run.width, run.inner):
                run = run._replace(first=runs.pop().first)
            runs.append(run)
        return runs


def _work(layout: Layout) -> int:
    """The scratch that `factor_block` lays out."""
    return WORK_VECTORS * layout.length + PANEL * (layout.size + 1) + layout.term_size + TERM_STRIPS * STRIP * (layout.pivots - layout.tail)
