"""One block's share of the Birge-Qi recursion: a sparse LDL' that stops at the border.

A node's KKT matrix is quasi-definite, with `G = D^-1 + sum_j T_j' S_j^-1 T_j` over its children (50)::

               x      y      border
    x       [ -G      A'     .      ]
    y       [  A      delta  T      ]
    border  [  .      T'     .      ]

Eliminating x is Updy's Cholesky factorization of G, and eliminating y is that of `S = A G^-1 A'`. What is left
at the border is `-T' S^-1 T`, the Schur complement (60), which the parent adds to its G. The factor holds the
columns of L D, and D's reciprocals.
"""

from typing import NamedTuple

from bqdask.bq.block import (
    WORK_VECTORS,
    Block,
    add_from_children,
    add_schur_to_parents,
    add_to_parents,
    leave_for_children,
    take_from_parents,
)
from bqdask.bq.dense import clear_tails, eliminate_tails, factor_tails, move_to_tails, substitute_tails
from bqdask.bq.layout import ASSEMBLY, BY_COLUMN, BY_PANEL, FOUR_BY_PANEL, PANEL, STEP, UPDATE, UPDATE_KINDS
from bqdask.bq.panels import update_by_panel, update_four_by_panel
from bqdask.bq.supernodes import safe_pivot
from bqdask.jit import inlined, routine
from bqdask.jit.pointers import Address, Pointer, Record, records
from bqdask.jit.simd import Lanes, Vector, lanes_at, prefetch


class _Open(NamedTuple):
    """The PANEL columns that are being factored, each scattered into a dense vector, and their schedule."""

    columns: Lanes
    stride: int  # a column's last slot holds the size of the terms in its pivot
    matrix: Lanes
    schur_sum: Lanes  # shifted, so that its indices follow those of the matrix's entries
    factor: Lanes
    entries: int
    leading: int
    row: Pointer
    step: Record
    assembly_start: Pointer
    assembly: Record
    update_start: Pointer
    updates: Record


@routine
def factor_block(block: Block, diagonal: Lanes, noise: float, factors: Address, schur_sums: Address) -> None:
    """A left-looking factorization, which adds the Schur complement (60) to the parents' sums.

    `noise` is a pivot's relative rounding error: see `safe_pivot`.
    """
    layout, at = block.layout, _open_columns(block, factors, schur_sums)
    factor, step, schur = at.factor, at.step, at.columns + PANEL * at.stride
    for j in range(at.leading):
        factor[j] = 1.0 / diagonal[step[j].pivot]
    for j in range(at.leading, layout.tail):
        column, pivot, size = _assemble(at, j, diagonal)
        factor[j] = 1.0 / safe_pivot(pivot, noise * size, 1.0 if step[j].pivot < layout.rows else -1.0)
        _move(at, j, column, factor + step[j].value_at)
    clear_tails(block, factor)
    for j in range(layout.tail, layout.steps):
        column, pivot, size = _assemble(at, j, diagonal)
        if j < layout.pivots:
            move_to_tails(block, j, column, pivot, size, factor)
        else:
            schur[step[j].value_at] = pivot
            _move(at, j, column, schur + step[j].value_at + 1)
    add_schur_to_parents(block, schur_sums, schur)
    if layout.supernodes and not layout.is_heavy:
        factor_tails(block, factor, noise, schur_sums, schur + layout.schur_size)


@inlined
def _open_columns(block: Block, factors: Address, schur_sums: Address) -> _Open:
    layout, indices, matrix = block.layout, block.indices, block.data
    columns, stride = block.work + WORK_VECTORS * layout.length, layout.size + 1
    for i in range(PANEL * stride):
        columns[i] = 0.0
    return _Open(
        columns,
        stride,
        matrix,
        lanes_at(schur_sums, block.at.schur_sum, matrix) + -layout.entries,
        lanes_at(factors, block.at.factor, matrix),
        layout.entries,
        layout.leading,
        indices + layout.row,
        records(indices + layout.step, STEP),
        indices + layout.assembly_start,
        records(indices + layout.assembly, ASSEMBLY),
        indices + layout.update_start,
        records(indices + layout.updates, UPDATE),
    )


@inlined
def _assemble(at: _Open, j: int, diagonal: Lanes) -> tuple[Lanes, Vector, Vector]:
    """Column j, updated by all earlier sparse columns; its pivot; and the summed magnitudes of the pivot's terms."""
    start, position = at.update_start + UPDATE_KINDS * j, at.step[j].pivot
    for k in range(start[FOUR_BY_PANEL], start[FOUR_BY_PANEL + 1]):
        update_four_by_panel(at.columns, at.stride, at.factor, at.row, at.step, at.updates[k])
    column = at.columns + (j & (PANEL - 1)) * at.stride
    pivot, size = column[position], column[at.stride - 1]
    column[position], column[at.stride - 1] = diagonal[position], 0.0
    for k in range(at.assembly_start[j], at.assembly_start[j + 1]):
        entry = at.assembly[k]
        column[entry.position] += (at.matrix if entry.source < at.entries else at.schur_sum)[entry.source]
    pivot += column[position]
    size += abs(column[position])

    for k in range(start[BY_COLUMN], start[BY_COLUMN + 1]):
        update = at.updates[k]
        a, below = (at.matrix if update.source < at.leading else at.factor) + update.value_at, at.row + update.row_at
        multiplier = a[0] * at.factor[update.source]
        pivot -= multiplier * a[0]
        size += abs(multiplier * a[0])
        for i in range(1, update.below + 1):
            column[below[i]] -= multiplier * a[i]
    for k in range(start[BY_PANEL], start[BY_PANEL + 1]):
        taken, magnitude = update_by_panel(column, at.factor, at.row, at.step, at.updates[k])
        pivot -= taken
        size += magnitude
    return column, pivot, size


@inlined
def _move(at: _Open, j: int, column: Lanes, finished: Lanes) -> None:
    below = at.row + at.step[j].row_at
    for i in range(at.step[j].height):
        finished[i] = column[below[i]]
        column[below[i]] = 0.0


@routine
def eliminate_block(block: Block, factors: Address, u: Lanes, interfaces: Address) -> None:
    """The forward sweep of (23) and (56), in place. What is left at the border is T'p, for the parents (59)."""
    layout, matrix = block.layout, block.data
    factor, following, leading = lanes_at(factors, block.at.factor, u), layout.factor_size, layout.leading
    steps, row = records(block.indices + layout.step, STEP), block.indices + layout.row
    add_from_children(block, interfaces, u)
    for j in range(layout.tail):
        step = steps[j]
        a, below = (matrix if j < leading else factor) + step.value_at, row + step.row_at
        multiplier, ahead = u[step.pivot] * factor[j], (a + following if j >= leading else a)
        prefetch(factor + following + j)
        for i in range(step.height):
            prefetch(ahead + i)
            u[below[i]] -= multiplier * a[i]
    if layout.supernodes:
        eliminate_tails(block, factor, u)
    add_to_parents(block, interfaces, u)


@routine
def eliminate_two(
    block: Block, factors: Address, u: Lanes, interfaces: Address, w: Lanes, w_interfaces: Address
) -> None:
    """`eliminate_block` for two vectors of a leaf, in one pass over its factor."""
    layout, matrix = block.layout, block.data
    factor, following, leading = lanes_at(factors, block.at.factor, u), layout.factor_size, layout.leading
    steps, row = records(block.indices + layout.step, STEP), block.indices + layout.row
    for j in range(layout.tail):
        step = steps[j]
        a, below = (matrix if j < leading else factor) + step.value_at, row + step.row_at
        of_u, of_w, ahead = u[step.pivot] * factor[j], w[step.pivot] * factor[j], (a + following if j >= leading else a)
        prefetch(factor + following + j)
        for i in range(step.height):
            prefetch(ahead + i)
            at, entry = below[i], a[i]
            u[at] -= of_u * entry
            w[at] -= of_w * entry
    if layout.supernodes:
        eliminate_tails(block, factor, u)
        eliminate_tails(block, factor, w)
    add_to_parents(block, interfaces, u)
    add_to_parents(block, w_interfaces, w)


@routine
def substitute_block(block: Block, factors: Address, u: Lanes, broadcast: Address) -> None:
    """The backward sweep, in place: with the parents' q at the border, it gives p - s at once, (70)-(83)."""
    layout, matrix = block.layout, block.data
    factor, following, leading = lanes_at(factors, block.at.factor, u), layout.factor_size, layout.leading
    steps, row = records(block.indices + layout.step, STEP), block.indices + layout.row
    take_from_parents(block, broadcast, u)
    if layout.supernodes:
        substitute_tails(block, factor, u)
    for j in range(layout.tail - 1, -1, -1):
        step = steps[j]
        a, below = (matrix if j < leading else factor) + step.value_at, row + step.row_at
        rest, ahead = u[step.pivot], (a + following if j >= leading else a)
        prefetch(factor + following + j)
        # Backward, so that the unknown that was found last is needed last.
        for i in range(step.height - 1, -1, -1):
            prefetch(ahead + i)
            rest -= a[i] * u[below[i]]
        u[step.pivot] = rest * factor[j]
    # A fixed column is not eliminated, but children may still have added to its entry, since siblings share a pattern.
    if layout.interface_size:
        for j in range(layout.rows + layout.border, layout.rows + layout.size - layout.pivots):
            u[j] = 0.0
    leave_for_children(block, broadcast, u)


@routine
def subtract_products(
    block: Block, v: Lanes, residual: Lanes, size: Lanes, interfaces: Address, sizes: Address
) -> None:
    """Take A x off the residual's rows and A'y off its columns, and add the terms' magnitudes to `size`."""
    layout, matrix = block.layout, block.data
    start, row = block.indices + (layout.entry_start - layout.rows), block.indices + layout.row
    for j in range(layout.rows, layout.size):
        x, rest, magnitude = v[j], residual[j], size[j]
        for k in range(start[j], start[j + 1]):
            i = row[k]
            along_row, along_column = matrix[k] * x, matrix[k] * v[i]
            residual[i] -= along_row
            size[i] += abs(along_row)
            rest -= along_column
            magnitude += abs(along_column)
        residual[j], size[j] = rest, magnitude
    add_from_children(block, interfaces, residual)
    add_from_children(block, sizes, size)
    add_to_parents(block, interfaces, residual)
    add_to_parents(block, sizes, size)
