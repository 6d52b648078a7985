"""A group's scaled standard form: equality rows, and bounds that are each a pair s >= 0, z >= 0.

An inequality row gets a slack column. A column whose lower bound is zero is its own s, and is called *signed*. Any
other bound is *explicit*, `sign * x - s = value`, so nothing is shifted and a far bound costs no accuracy.
A node's vector is::

    [ y | border: y, signed, free, fixed | x: fixed, free, signed | s of the explicit bounds ]
                                                           `------- the s of all pairs ------'
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bqdask.bq.layout import record_type
from bqdask.plan.groups import Group
from bqdask.plan.presolve import Reduced
from bqdask.plan.scaling import Scaling, residual_unit
from bqdask.plan.skeleton import Entries, Skeleton
from bqdask.plan.varying import Varying
from bqdask.plan.wiring import rewired
from bqdask.support.arrays import Bools, Floats, Ints, sorted_distinct


class Form(NamedTuple):
    """What the interior point kernels know of a group beside its Layout."""

    border_rows: int  # how many of each
    signed_border: int
    free: int  # the first position of each kind
    signed: int
    slack: int
    bounds: int  # how many are explicit
    bound_column: Ints  # (bound,) position
    bound_sign: Floats  # (bound,)
    unit: Floats  # (position,) the least that a residual is measured against
    origins: int
    pieces: int  # that share an origin's allowance for its gap
    origin: Ints  # (position,)
    squares: int  # how many of x have a slot for the diagonal of Q: all or none
    products: int  # the other entries in a triangle of Q
    product: Ints  # (product,) of PRODUCT
    # Slots of the data
    target: int  # (position,) b for y, c for x, and the value for an explicit bound
    fixed_value: int  # (fixed column,)
    square: int  # (position,) of x
    product_value: int  # (product,)
    probability: int  # (origin,) then the weights that their barriers start with, and the least that they end with


FORM = record_type(Form._fields)
# The positions of its two columns, and its place in the schur_sum: for the factorization, Q is one more child's term.
PRODUCT = record_type(["one", "other", "schur_sum"], np.int32)
# The last slots of a node's data differ even between nodes that share a NodeLP: see Form.probability.
ORIGIN_SLOTS = 3
_ROW, _SIGNED, _FREE, _FIXED = range(4)


class Standard(NamedTuple):
    """A group's standard form, and the way back to the user's."""

    form: Form
    size: int  # of [y | border | x]
    border: Ints  # (wiring, border) its lines in the skeleton
    interface: Ints  # (inherited line,) position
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
    def of(reductions: list[Reduced], skeleton: Skeleton) -> Columns:
        """A signed column steps in its own way, so all that one wire leads to are signed, or none."""
        fixed = np.concatenate([reduced.fixed for reduced in reductions])
        signed = (np.concatenate([reduced.lower.magnitude() for reduced in reductions]) == 0) & ~fixed
        tables = [entries.wires[:, entries.wires[0] >= 0] for entries in skeleton.entries if entries.wires.size]
        before = -1
        while before != (before := int(np.count_nonzero(signed))):
            for wires in tables:
                signed[wires[:, ~signed[wires].all(axis=0)]] = False
        return Columns(fixed, signed)

    def of_border(self, lines: Ints) -> Ints:
        """(border,) from (wiring, border)."""
        kind, columns = np.full(lines.shape[1], _ROW), lines[:, lines[0] >= 0]
        kind[lines[0] >= 0] = _FREE + self.fixed[columns].all(axis=0) - self.signed[columns[0]]
        return kind


def standardize(
    number: int,
    group: Group,
    reduced: Reduced,
    inherited: Ints,
    skeleton: Skeleton,
    kinds: Columns,
    scaling: Scaling,
) -> Standard:
    """`inherited` is the skeleton's lines that the children's borders hold."""
    own, own_rows, rows = skeleton.columns(number), skeleton.rows(number), len(reduced.rows)
    row_scale, column_scale = scaling.row[own_rows][reduced.rows], scaling.column[own]
    fixed, signed = kinds.fixed[own], kinds.signed[own]
    b, slacks, slack_sign, ranged, widths = _slacks(group, reduced.rows)

    row_position, entries = np.full(group.rows, -1), skeleton.entries[number]
    row_position[reduced.rows] = np.arange(rows)
    kept = np.flatnonzero(np.append(row_position[group.row], group.raised.row) >= 0)
    products = skeleton.products[number]
    touched = np.concatenate([entries.column[kept], ~entries.row[len(group.row) :], inherited, products.ravel()])
    borders, kind = _borders(sorted_distinct(touched[~skeleton.is_of(number, touched)]), entries.wires, kinds)
    border = borders[0]

    first_x = rows + len(border)
    order = (1 - fixed + signed).argsort(kind="stable")
    position = first_x + order.argsort()
    slack_position = first_x + group.columns + np.arange(len(slacks))
    size = first_x + group.columns + len(slacks)

    def locate(lines: Ints) -> Ints:
        found, by_line = np.empty(len(lines), np.int64), border.argsort()
        is_column, is_row = lines >= own.start, ~lines >= own_rows.start
        found[is_column] = position[lines[is_column] - own.start]
        found[is_row] = row_position[~lines[is_row] - own_rows.start]
        outside = ~(is_column | is_row)
        found[outside] = rows + by_line[border[by_line].searchsorted(lines[outside])]
        return found

    row, column = locate(~entries.row[kept]), np.concatenate([locate(entries.column[kept]), slack_position])
    values = _scaled(entries, group, scaling).take(kept)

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
    if group.squares:
        vectors += [
            group.squares.times(column_scale**2 / scaling.objective).take(order),
            Varying(np.zeros(len(slacks))),
        ]
    vectors.append(group.products.values.times(scaling.column[products].prod(axis=0) / scaling.objective))
    squares = size - first_x if group.squares else 0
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
    square = fixed_value + len(fixed_columns)
    row_origin = group.row_origin[reduced.rows]
    origin = np.concatenate([row_origin, 0 * border, group.column_origin[order], row_origin[slacks]])
    form = Form(
        border_rows=int(np.count_nonzero(kind == _ROW)),
        signed_border=int(np.count_nonzero(kind == _SIGNED)),
        free=first_x + len(fixed_columns),
        signed=first_x + group.columns - int(np.count_nonzero(signed)),
        slack=size - len(slacks),
        bounds=len(bound_column),
        bound_column=bound_column,
        bound_sign=bound_sign,
        unit=residual_unit(np.concatenate(unit)),
        origins=group.origins,
        pieces=group.pieces,
        origin=np.concatenate([origin, origin[bound_column]]),
        squares=squares,
        products=products.shape[1],
        product=locate(products.T.ravel()).reshape(-1, 2),  # `programs` adds the places in the schur_sum
        target=len(column),
        fixed_value=fixed_value,
        square=square - first_x,
        product_value=square + squares,
        probability=square + squares + products.shape[1],
    )
    active = np.ones(size, bool)
    active[rows:first_x], active[first_x : form.free] = kind != _FIXED, False
    matrix = np.concatenate([row, slacks]), column, Varying.join([values, Varying(-slack_sign)])
    slack_rows, interface = reduced.rows[slacks], locate(inherited)
    return Standard(
        form, size, borders, interface, position, active, *matrix, Varying.join(vectors), slack_rows, slack_sign
    )


def _borders(lines: Ints, wires: Ints, kinds: Columns) -> tuple[Ints, Ints]:
    """(wiring, border) from the first wiring's lines, in the order of their kinds; and those."""
    borders, (wired, ends) = lines[None].repeat(len(wires), axis=0), rewired(lines, wires)
    borders[:, wired] = ends
    kind = kinds.of_border(borders)
    order = kind.argsort(kind="stable")
    return borders[:, order], kind[order]


def _scaled(entries: Entries, group: Group, scaling: Scaling) -> Varying:
    values = entries.values.times(scaling.row[entries.row] * scaling.column[entries.column])
    factors = scaling.row[entries.wired_row] * scaling.column[entries.wired_column]
    if (factors == factors[0]).all():
        return values
    return values.times_by_variant(entries.wired, (factors / factors[0])[group.wiring.of_variant])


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
