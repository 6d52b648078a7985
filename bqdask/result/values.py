"""A vector at every node."""

from collections.abc import Hashable, Iterator, Mapping

from bqdask.arrays import Floats, Ints
from bqdask.model.tree import FlatTree


class NodeValues(Mapping[Hashable, Floats]):
    """Maps each node to its piece of one vector in the extensive form's order."""

    def __init__(self, tree: FlatTree, start: Ints, flat: Floats) -> None:
        self._tree, self._start, self._flat = tree, start, flat

    @property
    def flat(self) -> Floats:
        """All nodes' values end to end, as the rows or columns of `extensive_form`."""
        return self._flat

    def __getitem__(self, node: Hashable) -> Floats:
        position = self._tree.index[node]
        return self._flat[self._start[position] : self._start[position + 1]]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._tree.nodes)

    def __len__(self) -> int:
        return len(self._tree.nodes)

    def __repr__(self) -> str:
        return f"<{self._start[-1]:,} values at {len(self):,} nodes>"
