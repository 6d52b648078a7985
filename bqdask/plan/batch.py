"""Between tables by node and arrays in lane layout."""

from typing import NamedTuple

from bqdask.support.arrays import Floats, Ints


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

    def store(self, lanes: Floats, first: int, table: Floats) -> None:
        """Write (node, length) from position `first` on. Idle lanes repeat the last node."""
        target, whole = lanes[:, first : first + table.shape[1]].transpose(0, 2, 1), len(table) // self.width
        target[:whole] = table[: whole * self.width].reshape(whole, self.width, table.shape[1])
        if whole < self.blocks:
            target[whole] = table[-1]
            target[whole, : len(table) % self.width] = table[whole * self.width :]
