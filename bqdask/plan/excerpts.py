"""What a worker needs to read one part's vectors in the user's units, and to judge them."""

from typing import Any, NamedTuple

import numpy as np

from bqdask.groups.arrangement import Arrangement, Placement
from bqdask.plan.segments import Segment
from bqdask.support.arrays import Ints, offsets, ranges


class Excerpt(NamedTuple):
    """A part's nodes and their ancestors, as a problem of their own. Only the former have groups: one a batch."""

    arrangement: Arrangement
    segments: list[Segment]
    above: tuple[Ints, Ints]  # the places of the ancestors' rows and columns
    below: list[tuple[Ints, Ints]]  # and of those that each child part has as its `above`


def excerpt_of(
    whole: Arrangement, groups: list[Any], segments: list[Segment], above: Ints, below: list[Ints]
) -> Excerpt:
    """From the part's groups and segments, its ancestors, and those of each child part."""
    nodes = np.sort(np.concatenate([above, *(group.nodes for group in groups)]))
    rows, columns = (Placement(offsets(np.diff(lines.start)[nodes])) for lines in (whole.rows, whole.columns))

    def renumbered(records: list[Any]) -> list[Any]:
        return [record._replace(nodes=nodes.searchsorted(record.nodes)) for record in records]

    def places(some: Ints) -> Any:
        at = nodes.searchsorted(some)
        return tuple(ranges(lines.start[at], np.diff(lines.start)[at]) for lines in (rows, columns))

    arrangement = Arrangement(nodes.searchsorted(whole.parent[nodes]), renumbered(groups), rows, columns, whole.sign)
    return Excerpt(arrangement, renumbered(segments), places(above), list(map(places, below)))
