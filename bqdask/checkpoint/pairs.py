"""Which of the user's bounds each pair (s, z) of a group's standard form stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.plan.plan import Plan
from bqdask.support.arrays import Floats, Ints


class Side(NamedTuple):
    """A group's pairs for one kind of bound."""

    name: str  # the field of a State: "lower", "upper", "row_lower" or "row_upper"
    position: Ints  # (pair,) of its s in a node's vector
    line: Ints  # (pair,) the user's column or row
    scale: Floats  # (pair,) the user's slack is `scale * s`

    @property
    def is_of_rows(self) -> bool:
        return self.name.startswith("row")

    def places(self, plan: Plan, nodes: Ints) -> Ints:
        """(node, pair) in the user's extensive form."""
        return (plan.arrangement.rows if self.is_of_rows else plan.arrangement.columns).places(nodes, self.line)


def sides_of(plan: Plan, group: int) -> list[Side]:
    """Only those that have a pair."""
    standard = plan.programs[group].standard
    form, size, first_slack = standard.form, standard.size, standard.size - len(standard.slack_rows)
    column_scale = plan.scaling.column[plan.skeleton.columns(group)]
    row_scale = plan.scaling.row[plan.skeleton.rows(group)]

    # By position: an x measures from its column's lower bound, and a slack from either bound of its row.
    line, scale, sign = np.zeros(size, np.int64), np.ones(size), np.ones(size)
    line[standard.position], scale[standard.position] = np.arange(len(column_scale)), column_scale
    line[first_slack:], scale[first_slack:] = standard.slack_rows, 1 / row_scale[standard.slack_rows]
    sign[first_slack:] = standard.slack_sign

    bounded = np.concatenate([np.arange(form.signed, size), form.bound_column])
    is_upper = sign[bounded] * np.concatenate([np.ones(size - form.signed), form.bound_sign]) < 0
    kind = is_upper + 2 * (bounded >= first_slack)
    return [
        Side(name, form.signed + pairs, line[bounded[pairs]], scale[bounded[pairs]])
        for number, name in enumerate(("lower", "upper", "row_lower", "row_upper"))
        if len(pairs := np.flatnonzero(kind == number))
    ]
