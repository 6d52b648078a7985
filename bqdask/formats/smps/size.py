"""The size of a tree, known before it is built, and the limits on it."""

from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

from bqdask.errors import InputError
from bqdask.support.memory import check_memory, show_count

# Fourteen times the nodes of pltexpA5_16. Building this many takes a few seconds and about a gigabyte.
MAX_NODES = 1_000_000

SAMPLE_ADVICE = "--sample N (sample=N) draws a smaller tree, with N children for each node of a random stage"
SMALLER_SAMPLE_ADVICE = "--sample (sample=) is too large: lower it, since the numbers multiply from stage to stage"


class StageSize(NamedTuple):
    name: str
    nodes: int
    rows: int  # of one node, as are the others
    columns: int
    nonzeros: int


@dataclass(frozen=True)
class TreeSize:
    """Totals are those of the extensive form. They are exact, however large."""

    stages: list[StageSize]
    memory: int  # the bytes that the tree takes, roughly
    advice: str = field(default=SAMPLE_ADVICE, compare=False, repr=False)  # how to get a smaller tree

    @property
    def scenarios(self) -> int:
        return self.stages[-1].nodes

    @property
    def nodes(self) -> int:
        return sum(stage.nodes for stage in self.stages)

    @property
    def rows(self) -> int:
        return sum(stage.nodes * stage.rows for stage in self.stages)

    @property
    def columns(self) -> int:
        return sum(stage.nodes * stage.columns for stage in self.stages)

    @property
    def nonzeros(self) -> int:
        return sum(stage.nodes * stage.nonzeros for stage in self.stages)

    def __str__(self) -> str:
        return f"{show_count(self.scenarios)} scenarios and {show_count(self.nodes)} nodes"


def check_size(size: TreeSize, max_nodes: int, origin: str) -> None:
    """Raise InputError unless the tree is within the limit, and fits in memory."""
    if not isinstance(max_nodes, Real) or not max_nodes >= 1:
        raise InputError(f"max_nodes must be a positive number, not {max_nodes!r}")
    if size.nodes > max_nodes:
        raise InputError(
            f"{origin}: the tree has {size}, and the limit is {show_count(int(max_nodes))} nodes. "
            f"{size.advice}; --max-nodes (max_nodes=) raises the limit"
        )
    check_memory(size.memory, f"{origin}: building the tree of {size}", size.advice)
