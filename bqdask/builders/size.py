"""Refusing the tree of a random process before it is begun, if it cannot fit in memory."""

from collections.abc import Hashable, Sequence

from bqdask.errors import ModelError
from bqdask.support.memory import available_memory, show_count

# About what networkx needs for a node and its edge, and a builder for a stage's arrays.
BYTES_PER_NODE = 900
BYTES_PER_STAGE = 1500


def step_lengths(names: Sequence[Hashable]) -> list[int]:
    """The characters that each outcome adds to its parent's label."""
    return [len(f"/{name}") for name in names]


class Budget:
    """Counts a tree stage by stage, from a root alone."""

    def __init__(self) -> None:
        self._available = available_memory()
        self._stages, self._nodes, self._label_bytes, self._character_bytes = 0, 1, 0, 1

    def add_stage(self, nodes: int, label_characters: int, names: Sequence[Hashable]) -> None:
        """Raises ModelError once the nodes cannot fit, whatever their labels."""
        self._stages += 1
        self._nodes += nodes
        # Python stores a whole string at the width of its widest character.
        widest = ord(max("".join(map(format, names)), default=" "))
        self._character_bytes = max(self._character_bytes, 1 if widest < 2**8 else 2 if widest < 2**16 else 4)
        self._label_bytes += self._character_bytes * label_characters
        if self._tree_bytes > self._available:
            raise ModelError(
                f"by stage {self._stages} the tree has {self._nodes:,} nodes, which cannot fit in this machine's "
                "memory: use fewer stages or outcomes, or give a sample of its paths to tree_from_table"
            )

    def check_labels(self) -> None:
        """Raises ModelError if labels that spell their history leave no room for the tree."""
        if self._tree_bytes + self._label_bytes > self._available:
            needed, left = self._label_bytes // 10**6, (self._available - self._tree_bytes) // 10**6
            raise ModelError(
                f"labels that spell the history of {self._stages:,} stages need about {show_count(needed)} MB of "
                f"memory, and the tree leaves {show_count(left)} MB: give short_labels=True to number the nodes"
            )

    @property
    def _tree_bytes(self) -> int:
        return self._nodes * BYTES_PER_NODE + self._stages * BYTES_PER_STAGE
