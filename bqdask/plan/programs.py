"""Each group's standard form and schedule, joined to its parent's and its children's."""

from __future__ import annotations

from math import ceil
from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Floats, Ints, sorted_distinct
from bqdask.bq.lanes import WIDE
from bqdask.bq.layout import Layout
from bqdask.plan.form import Columns, Standard, locate, standardize
from bqdask.plan.groups import Group
from bqdask.plan.presolve import Reduced
from bqdask.plan.scaling import Scaling
from bqdask.plan.skeleton import Skeleton
from bqdask.plan.symbolic import Analysis, Structure, analyse
from bqdask.plan.varying import Varying

# The last slots of a node's data, which differ even between nodes that share a NodeLP: see Form.probability.
NODE_SLOTS = 3


class Program(NamedTuple):
    """All that the kernels need to work on any of a group's nodes."""

    layout: Layout
    standard: Standard
    patches: Floats  # (variant or 1, patch) but for the node's own slots
    arithmetic: float  # as in Analysis
    traffic: float


def expected_lanes(groups: list[Group], partitions: int) -> list[int]:
    """How many of each group's nodes will share a block."""
    shares = (ceil(len(group.nodes) / partitions) for group in groups)
    return [round(share / ceil(share / len(WIDE))) for share in shares]


def compile_programs(
    groups: list[Group], reductions: list[Reduced], skeleton: Skeleton, scaling: Scaling, lanes: list[int]
) -> list[Program]:
    """Children come first: their borders decide the parent's pattern."""
    kinds = Columns.of(reductions)
    analyses: dict[tuple[Any, ...], Analysis] = {}
    waiting: dict[int, list[tuple[int, Standard, Analysis]]] = {}  # for their parent
    programs: dict[int, Program] = {}
    for number in reversed(range(len(groups))):
        group, children = groups[number], waiting.pop(number, [])
        inherited = sorted_distinct(np.concatenate([_NONE, *(child.border for _, child, _ in children)]))
        standard = standardize(number, group, reductions[number], inherited, skeleton, kinds, scaling)
        rows, size = len(reductions[number].rows), standard.size
        port = locate(inherited, skeleton.columns(number), standard.position, standard.border, rows)

        parent_ports = [inherited.searchsorted(child.border) for _, child, _ in children]
        keys = []
        for (_, _, analysis), parent_port in zip(children, parent_ports, strict=True):
            ends = port[parent_port][analysis.term_positions - analysis.schedule["rows"]]
            keys.append(ends.min(axis=0) * size + ends.max(axis=0))
        inbox = sorted_distinct(np.concatenate([_NONE, *keys]))
        for (child, form, analysis), parent_port, key in zip(children, parent_ports, keys, strict=True):
            programs[child] = _program(form, analysis, parent_port, inbox.searchsorted(key))

        pattern = standard.active, standard.row, standard.column, np.array(divmod(inbox, max(size, 1)))
        structure = Structure(rows, len(standard.border), *pattern, port, lanes[number])
        if (identity := structure.key()) not in analyses:
            analyses[identity] = analyse(structure)
        waiting.setdefault(group.parent, []).append((number, standard, analyses[identity]))

    ((root, standard, analysis),) = waiting[-1]
    programs[root] = _program(standard, analysis, _NONE, _NONE)
    return [programs[number] for number in range(len(groups))]


def _program(standard: Standard, analysis: Analysis, parent_port: Ints, parent_inbox: Ints) -> Program:
    data = Varying.join([standard.values.take(analysis.entry_order), standard.vectors, Varying(np.zeros(NODE_SLOTS))])
    patch_slots = np.concatenate([data.slots, standard.form.probability + np.arange(NODE_SLOTS)])
    layout = Layout(
        **analysis.schedule,
        length=standard.size + standard.form.bounds,
        parent_port=parent_port,
        term_entries=len(parent_inbox),
        term=np.array([analysis.term_at, parent_inbox]).T,
        template_size=len(data.base),
        template=data.base,
        patch_size=len(patch_slots),
        patch_slots=patch_slots,
    )
    nothing = Varying(np.zeros(0))
    return Program(
        layout, standard._replace(values=nothing, vectors=nothing), data.values, analysis.arithmetic, analysis.traffic
    )


_NONE = np.zeros(0, np.int64)
