"""Judging a solution that stays on a cluster. Each part gets the user's numbers for its own nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from bqdask.bq.forest import Message
from bqdask.bq.tasks import Sweep
from bqdask.groups.arrangement import Arrangement, Placement
from bqdask.plan.plan import Plan
from bqdask.plan.segments import Segment
from bqdask.solver.judge import Findings, Judge
from bqdask.support.arrays import Ints, OnDemand, offsets, ranges


class Excerpt(NamedTuple):
    """A part's nodes and their ancestors, as a problem of their own. Only the former have groups."""

    arrangement: Arrangement
    segments: list[Segment]
    above: tuple[Ints, Ints]  # the places of the ancestors' rows and columns
    below: list[tuple[Ints, Ints]]  # and of those that each child part has as its `above`


@dataclass(frozen=True)
class Examine(Sweep):
    """From the two vectors that `Price` leaves, and an Excerpt. Totals: Findings."""

    name, results, descends = "judge", 0, True
    judge: Judge

    def down(self, part: Any, q: Any, *inputs: Any) -> tuple[tuple[Any, ...], list[Any]]:
        priced, excerpt = inputs
        point = excerpt.arrangement.blank()
        for segment in excerpt.segments:
            excerpt.arrangement.put(point, segment.nodes, segment.origins, segment.solution(priced))
        if q is not None:
            point.y[excerpt.above[0]], point.x[excerpt.above[1]] = q
        return (excerpt, point), [(point.y[rows], point.x[columns]) for rows, columns in excerpt.below]

    def up(self, part: Any, messages: Sequence[Message], *inputs: Any) -> tuple[tuple[Any, ...], Message]:
        excerpt, point = inputs
        products = excerpt.arrangement.multiply(point.x, point.y)
        for (_, sent, _), below in zip(messages, excerpt.below, strict=True):
            for own, places, theirs in zip(products, below, sent, strict=True):
                own[:, places] += theirs
        findings = self.judge.examine(excerpt.arrangement, point, products)
        totals = reduce(Findings.merge, (message.totals for message in messages), findings)
        return (), Message(totals, [own[:, places] for own, places in zip(products, excerpt.above, strict=True)])


def excerpts(plan: Plan) -> OnDemand[Excerpt]:
    whole, own, above = plan.arrangement, [], list[Ints]()
    for batches, children in zip(plan.batches, plan.children, strict=True):
        own.append(np.concatenate([_NONE, *(whole.groups[batch.group].nodes[batch.members] for batch in batches)]))
        ancestors = latest = np.concatenate([own[-1], *(above[child] for child in children)])
        while len(latest := np.setdiff1d(whole.parent[latest[latest > 0]], ancestors)):
            ancestors = np.append(ancestors, latest)
        above.append(np.setdiff1d(ancestors, own[-1]))

    def excerpt(part: int) -> Excerpt:
        nodes = np.union1d(own[part], above[part])
        rows, columns = (Placement(offsets(np.diff(lines.start)[nodes])) for lines in (whole.rows, whole.columns))
        groups = [whole.groups[batch.group].of_members(batch.members) for batch in plan.batches[part]]

        def renumbered(records: Any) -> list[Any]:
            return [record._replace(nodes=nodes.searchsorted(record.nodes)) for record in records]

        def places(some: Ints) -> Any:
            at = nodes.searchsorted(some)
            return tuple(ranges(lines.start[at], np.diff(lines.start)[at]) for lines in (rows, columns))

        arrangement = Arrangement(
            nodes.searchsorted(whole.parent[nodes]), renumbered(groups), rows, columns, whole.sign
        )
        below = [places(above[child]) for child in plan.children[part]]
        return Excerpt(arrangement, renumbered(plan.segments(part)), places(above[part]), below)

    return OnDemand(excerpt, len(plan.parts))


_NONE: Ints = np.zeros(0, np.int64)
