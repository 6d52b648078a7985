"""A group's scaled standard form: equality rows, and bounds that are each a pair s >= 0, z >= 0.

An inequality row gets a slack column. A column whose lower bound is zero is its own s, and is called *signed*. Any
other bound is *explicit*, `sign * x - s = value`, so nothing is shifted and a far bound costs no accuracy.
A node's vector is::

    [ y | border: signed, free, fixed | x: fixed, free, signed | s of the explicit bounds ]
                                                        `------- the s of all pairs ------'
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.arrays import Bools, Floats, Ints, sorted_distinct
from bqdask.bq.layout import record_type
from bqdask.plan.groups import Group
from bqdask.plan.presolve import Reduced
from bqdask.plan.scaling import Scaling, residual_unit
from bqdask.plan.skeleton import Skeleton
from bqdask.plan.varying import Varying


class Form(NamedTuple):
    """What the interior point kernels know of a group beside its Layout."""

    signed_border: int  # how many
    free: int  # the first position of each kind
    signed: int
    slack: int
    bounds: int  # how many are explicit
    bound_column: Ints  # (bound,) position
    bound_sign: Floats  # (bound,)
    unit: Floats  # (position,) the least that a residual is measured against
    origins: int
    origin: Ints  # (position,)
    # Slots of the data
    target: int  # (position,) b for y, c for x, and the value for an explicit bound
    fixed_value: int  # (fixed column,)
    probability: int  # (origin,) then the weights that their barriers start with, and the least that they end with


FORM = record_type(Form._fields)
# The last slots of a node's data differ even between nodes that share a NodeLP: see Form.probability.
ORIGIN_SLOTS = 3


class Standard(NamedTuple):
    """A group's standard form, and the way back to the user's."""

    form: Form
    size: int  # of [y | border | x]
    border: Ints  # its columns in the skeleton
    position: Ints  # (user's column,)
    active: Bools  # (position,)
    row: Ints  # (entry,) position
    column: Ints  # (entry,) position
    values: Varying  # (entry,)
    vectors: Varying  # the data's slots after the matrix, but for the origins'
    slack_rows: Ints  # (slack,) the user's row; the slacks are the last of the signed x
    slack_sign: Floats  # (slack,) 1 if it measures from the row's lower bound, -1 if from the upper


class Columns(NamedTuple):
    """Of the whole skeleton."""

    fixed: Bools
    signed: Bools

    @staticmethod
    def of(reductions: list[Reduced]) -> Columns:
        fixed = np.concatenate([reduced.fixed for reduced in reductions])
        at_zero = np.concatenate([reduced.lower.magnitude() for reduced in reductions]) == 0
        return Columns(fixed, at_zero & ~fixed)


def standardize(
    number: int,
    group: Group,
    reduced: Reduced,
    inherited: Ints,
    skeleton: Skeleton,
    kinds: Columns,
    scaling: Scaling,
) -> Standard:
    """`inherited` is the skeleton's columns that the children's borders hold."""
    own, rows = skeleton.columns(number), len(reduced.rows)
    row_scale, column_scale = scaling.row[skeleton.rows(number)][reduced.rows], scaling.column[own]
    fixed, signed = kinds.fixed[own], kinds.signed[own]
    b, slacks, slack_sign, ranged, widths = _slacks(group, reduced.rows)

    row_position = np.full(group.rows, -1)
    row_position[reduced.rows] = np.arange(rows)
    entries = np.flatnonzero(row_position[group.row] >= 0)
    row, reached = row_position[group.row[entries]], skeleton.entry_columns[number][entries]
    touched = np.concatenate([reached, inherited])
    border = sorted_distinct(touched[touched < own.start])
    border = border[(1 - kinds.signed[border] + kinds.fixed[border]).argsort(kind="stable")]

    first_x = rows + len(border)
    order = (1 - fixed + signed).argsort(kind="stable")
    position = first_x + order.argsort()
    slack_position = first_x + group.columns + np.arange(len(slacks))
    size = first_x + group.columns + len(slacks)
    column = np.concatenate([locate(reached, own, position, border, rows), slack_position])
    values = group.values.take(entries).times(row_scale[row] * scaling.column[reached])

    lowers = np.flatnonzero(np.isfinite(reduced.lower.base) & ~fixed & ~signed)
    uppers = np.flatnonzero(np.isfinite(reduced.upper.base) & ~fixed)
    bounded, fixed_columns = np.concatenate([lowers, uppers]), np.flatnonzero(fixed)
    vectors = [
        b.times(row_scale),
        Varying(np.zeros(len(border))),
        group.c.times(column_scale / scaling.objective).take(order),
        Varying(np.zeros(len(slacks))),
        reduced.lower.take(lowers).times(1 / column_scale[lowers]),
        reduced.upper.take(uppers).times(-1 / column_scale[uppers]),
        widths.times(-row_scale[slacks[ranged]]),
        reduced.lower.take(fixed_columns).times(1 / column_scale[fixed_columns]),
    ]
    unit = [
        row_scale,
        np.ones(len(border)),
        column_scale[order] / abs(scaling.objective),
        1 / (row_scale[slacks] * abs(scaling.objective)),
        1 / (column_scale * reduced.bound_weight)[bounded],
        row_scale[slacks[ranged]],
    ]
    bound_column = np.concatenate([position[bounded], slack_position[ranged]])
    bound_sign = np.where(np.arange(len(bound_column)) < len(lowers), 1.0, -1.0)
    fixed_value = len(column) + size + len(bound_column)
    row_origin = group.row_origin[reduced.rows]
    origin = np.concatenate([row_origin, 0 * border, group.column_origin[order], row_origin[slacks]])
    form = Form(
        signed_border=int(np.count_nonzero(kinds.signed[border])),
        free=first_x + len(fixed_columns),
        signed=first_x + group.columns - int(np.count_nonzero(signed)),
        slack=size - len(slacks),
        bounds=len(bound_column),
        bound_column=bound_column,
        bound_sign=bound_sign,
        unit=residual_unit(np.concatenate(unit)),
        origins=group.origins,
        origin=np.concatenate([origin, origin[bound_column]]),
        target=len(column),
        fixed_value=fixed_value,
        probability=fixed_value + len(fixed_columns),
    )
    active = np.ones(size, bool)
    active[rows:first_x], active[first_x : form.free] = ~kinds.fixed[border], False
    matrix = np.concatenate([row, slacks]), column, Varying.join([values, Varying(-slack_sign)])
    return Standard(
        form, size, border, position, active, *matrix, Varying.join(vectors), reduced.rows[slacks], slack_sign
    )


def locate(columns: Ints, own: slice, position: Ints, border: Ints, rows: int) -> Ints:
    """The positions in a node of some of the skeleton's columns, its own or its border's."""
    mine, order = columns >= own.start, border.argsort()
    found = np.empty(len(columns), np.int64)
    found[mine] = position[columns[mine] - own.start]
    found[~mine] = rows + order[border[order].searchsorted(columns[~mine])]
    return found


def _slacks(group: Group, rows: Ints) -> tuple[Varying, Ints, Floats, Bools, Varying]:
    """The right-hand side; the rows that need a slack, and its sign; which slacks have a range, and its width."""
    lower, upper = group.row_lower.take(rows), group.row_upper.take(rows)
    slacks = np.flatnonzero(~lower.equals(upper))
    # Measured from the nearer end, a slack loses no digits to the farther one.
    from_upper = upper.magnitude() < lower.magnitude()
    b = Varying.join([lower, upper]).take(np.arange(len(rows)) + len(rows) * from_upper)
    ranged = np.isfinite(lower.base[slacks]) & np.isfinite(upper.base[slacks])
    widths = Varying.of(upper.take(slacks[ranged]).table() - lower.take(slacks[ranged]).table())
    return b, slacks, np.where(from_upper[slacks], -1.0, 1.0), ranged, widths
