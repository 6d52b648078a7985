"""One block's share of the Birge-Qi recursion: a sparse LDL' that stops at the border.

A node's matrix is quasi-definite, with `G = D^-1 + sum_j T_j' S_j^-1 T_j` over its children (50)::

               x      y      border
    x       [ -G      A'     .      ]
    y       [  A      delta  T      ]
    border  [  .      T'     .      ]

Eliminating x is Updy's Cholesky factorization of G, and eliminating y is that of `S = A G^-1 A'`. What is left
at the border is `-T' S^-1 T`, the parent's term (60). The factor holds the columns of L D, and D's reciprocals.
"""

from bqdask.bq.block import (
    WORK_VECTORS,
    Block,
    add_from_children,
    add_term_to_parents,
    add_to_parents,
    leave_for_children,
    take_from_parents,
)
from bqdask.bq.dense import add_to_term, eliminate_tail, factor_tail, substitute_tail, take_off_term
from bqdask.bq.lanes import Lanes, lanes_at, prefetch, scalars
from bqdask.bq.layout import PANEL
from bqdask.bq.panels import update_by_panel, update_four_by_panel
from bqdask.bq.pivots import safe_pivot
from bqdask.bq.pointers import Address
from bqdask.jit import routine


@routine
def factor_block(block: Block, diagonal: Lanes, factors: Address, inboxes: Address) -> None:
    """Factor from the left, and add the term (60) to the parents' inboxes.

    PANEL columns at a time are open in scratch, each spread out by position, with the size of its pivot's terms last.
    """
    layout, indices, matrix = block.layout, block.indices, block.data
    factor = lanes_at(factors, block.at.factor, matrix)
    inbox = lanes_at(inboxes, block.at.inbox, matrix) + -layout.entries
    columns, stride = block.work + WORK_VECTORS * layout.length, layout.size + 1
    term = columns + PANEL * stride
    pivot, row, count = indices + layout.pivot, indices + layout.row, indices + layout.height
    seed_start, seeds, updates = indices + layout.seed_start, indices + layout.seeds, indices + layout.updates
    bare, entries = layout.bare, layout.entries

    for i in range(PANEL * stride):
        columns[i] = 0.0
    for j in range(bare):
        factor[j] = 1.0 / diagonal[pivot[j]]
    for j in range(bare, layout.steps):
        start = indices + (layout.update_start + 3 * j)
        for u in range(start[0], start[1]):
            update_four_by_panel(columns, stride, factor, row, count, updates + 4 * u)
        column = columns + (j % PANEL) * stride
        d, size = column[pivot[j]], column[stride - 1]
        column[pivot[j]], column[stride - 1] = diagonal[pivot[j]], 0.0

        for s in range(seed_start[j], seed_start[j + 1]):
            source = seeds[2 * s + 1]
            column[seeds[2 * s]] += (matrix if source < entries else inbox)[source]
        d += column[pivot[j]]
        size += abs(column[pivot[j]])
        for u in range(start[1], start[2]):
            k, below = updates[4 * u], row + updates[4 * u + 2]
            a = (matrix if k < bare else factor) + updates[4 * u + 1]
            multiplier = a[0] * factor[k]
            d -= multiplier * a[0]
            size += abs(multiplier * a[0])
            for i in range(1, updates[4 * u + 3] + 1):
                column[below[i]] -= multiplier * a[i]
        for u in range(start[2], start[3]):
            taken, magnitude = update_by_panel(column, factor, row, count, updates + 4 * u)
            d -= taken
            size += magnitude

        finished = (factor if j < layout.pivots else term) + indices[layout.value_at + j]
        if layout.tail < layout.pivots <= j:
            by_four = start + -3 * (j % PANEL)
            if block.at.opens or seed_start[j] < seed_start[j + 1] or start[1] < start[3] or by_four[0] < by_four[1]:
                column[pivot[j]] = d
                add_to_term(scalars(finished + -1), scalars(column), pivot + j, count[j] + 1, block.at.opens)
            continue
        below = row + indices[layout.row_at + j]
        for i in range(count[j]):
            finished[i] = column[below[i]]
            column[below[i]] = 0.0
        if j < layout.tail:
            factor[j] = 1.0 / safe_pivot(d, size, 1.0 if pivot[j] < layout.rows else -1.0)
        else:
            finished[-1] = d
            if j < layout.pivots:
                factor[j] = size

    if layout.tail < layout.pivots:
        scratch = scalars(term + layout.term_size)
        factor_tail(layout, indices, scalars(factor), scratch)
        take_off_term(layout, block.at.tails, indices, scalars(factor), scalars(term), scratch)
    if block.at.closes:
        add_term_to_parents(block, inboxes, term)


@routine
def eliminate_block(block: Block, factors: Address, u: Lanes, ports: Address) -> None:
    """The forward sweep of (23) and (56), in place. What is left at the border is T'p, for the parents (59)."""
    layout, indices, matrix = block.layout, block.indices, block.data
    factor, following, bare = lanes_at(factors, block.at.factor, u), layout.factor_size, layout.bare
    pivot, row, count = indices + layout.pivot, indices + layout.row, indices + layout.height
    value_at, row_at = indices + layout.value_at, indices + layout.row_at
    add_from_children(block, ports, u)
    for j in range(layout.tail):
        a, below = (matrix if j < bare else factor) + value_at[j], row + row_at[j]
        multiplier, ahead = u[pivot[j]] * factor[j], (a + following if j >= bare else a)
        prefetch(factor + following + j)
        for i in range(count[j]):
            prefetch(ahead + i)
            u[below[i]] -= multiplier * a[i]
    if layout.tail < layout.pivots:
        eliminate_tail(layout, indices, scalars(factor), scalars(u), scalars(block.work + WORK_VECTORS * layout.length))
    add_to_parents(block, ports, u)


@routine
def substitute_block(block: Block, factors: Address, u: Lanes, outbox: Address) -> None:
    """The backward sweep, in place: with the parents' q at the border, it gives p - s at once, (70)-(83)."""
    layout, indices, matrix = block.layout, block.indices, block.data
    factor, following, bare = lanes_at(factors, block.at.factor, u), layout.factor_size, layout.bare
    pivot, row, count = indices + layout.pivot, indices + layout.row, indices + layout.height
    value_at, row_at = indices + layout.value_at, indices + layout.row_at
    take_from_parents(block, outbox, u)
    if layout.tail < layout.pivots:
        substitute_tail(
            layout, indices, scalars(factor), scalars(u), scalars(block.work + WORK_VECTORS * layout.length)
        )
    for j in range(layout.tail - 1, -1, -1):
        a, below = (matrix if j < bare else factor) + value_at[j], row + row_at[j]
        rest, ahead = u[pivot[j]], (a + following if j >= bare else a)
        prefetch(factor + following + j)
        # Backward, so that the unknown that was found last is needed last.
        for i in range(count[j] - 1, -1, -1):
            prefetch(ahead + i)
            rest -= a[i] * u[below[i]]
        u[pivot[j]] = rest * factor[j]
    leave_for_children(block, outbox, u)


@routine
def subtract_products(block: Block, v: Lanes, residual: Lanes, size: Lanes, ports: Address, sizes: Address) -> None:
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
    add_from_children(block, ports, residual)
    add_from_children(block, sizes, size)
    add_to_parents(block, ports, residual)
    add_to_parents(block, sizes, size)
