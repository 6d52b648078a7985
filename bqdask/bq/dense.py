"""Moving data between a block's interleaved SIMD lanes and its nodes' dense tails, each contiguous for BLAS."""

from bqdask.bq.block import WORK_VECTORS, Block
from bqdask.bq.layout import LINK, STEP, SUPERNODE
from bqdask.bq.supernodes import WIDEST, Share, Tail, eliminate_tail, factor_tail, substitute_tail
from bqdask.jit import inlined, routine
from bqdask.jit.pointers import Address, Pointer, Record, doubles_at, record_at, records
from bqdask.jit.simd import Lanes, Vector, scalars, width_of
from bqdask.support.arrays import Ints


def scratch_size(tail_steps: Ints, dense_schur_size: Ints) -> Ints:
    """In doubles, of `factor_tails`; the sweeps need less."""
    return dense_schur_size + (tail_steps > 0) * (WIDEST**2 + (WIDEST + 2) * tail_steps)


@inlined
def _values(block: Block, factor: Lanes, lane: int) -> Pointer:
    layout = block.layout
    return scalars(factor + layout.sparse_size) + lane * (layout.factor_size - layout.sparse_size)


@inlined
def tail_of(layout: Record, indices: Pointer, values: Pointer) -> Tail:
    return Tail(
        layout.supernodes,
        layout.tail_steps,
        layout.rows,
        records(indices + layout.step, STEP)[layout.tail],
        records(indices + layout.supernode, SUPERNODE),
        indices + layout.supernode_of,
        indices + layout.tail_rows,
        values,
    )


@inlined
def _tail(block: Block, factor: Lanes, lane: int) -> Tail:
    return tail_of(block.layout, block.indices, _values(block, factor, lane))


@routine
def clear_tails(block: Block, factor: Lanes) -> None:
    _clear(_values(block, factor, 0), block.at.nodes * (block.layout.factor_size - block.layout.sparse_size))


@routine
def move_to_tails(block: Block, j: int, column: Lanes, pivot: Vector, size: Vector, factor: Lanes) -> None:
    """Copy a column, with its sparse updates applied, into each tail. `size` goes where the pivot's reciprocal will."""
    layout, tail, width = block.layout, _tail(block, factor, 0), width_of(column)
    j -= layout.tail
    step, diagonal = tail.step[j], j - tail.supernode[tail.supernode_of[j]].first
    below = block.indices + (layout.row + step.row_at)
    place = block.indices + (layout.place + step.row_at - tail.step[0].row_at)
    column[step.pivot], column[layout.size] = pivot, size
    for lane in range(block.at.nodes):
        source, values = scalars(column) + lane, _values(block, factor, lane)
        target = values + step.value_at
        values[j], target[diagonal] = source[layout.size * width], source[step.pivot * width]
        for i in range(step.height):
            target[place[i]] = source[below[i] * width]
    column[layout.size] = 0.0
    for i in range(step.height):
        column[below[i]] = 0.0


@routine
def factor_tails(block: Block, factor: Lanes, noise: float, schur_sums: Address, scratch: Lanes) -> None:
    """Siblings sum their dense Schur complements at the start of `scratch`, which lasts from block to block."""
    layout, schur = block.layout, scalars(scratch)
    whole = Share(0, layout.supernodes, 0, layout.tail_steps, 1)
    for number in range(block.at.first_link, block.at.last_link):
        link = record_at(block.links, number, LINK)
        _clear(schur, link.opens * layout.dense_schur_size)
        for lane in range(link.first_lane, link.last_lane):
            factor_tail(_tail(block, factor, lane), whole, noise, block.halt, schur, schur + layout.dense_schur_size)
        if link.closes:
            send_dense_schur(layout, block.indices, link, schur, schur_sums)


@routine
def send_dense_schur(layout: Record, indices: Pointer, link: Record, schur: Pointer, schur_sums: Address) -> None:
    schur_sum, stride = doubles_at(schur_sums, link.schur_sum), link.stride
    source = indices + (layout.dense_schur_at - layout.sparse_schur_entries)
    target = indices + (layout.parent_schur_sum + link.index_map * layout.schur_entries)
    for k in range(layout.sparse_schur_entries, layout.schur_entries):
        schur_sum[target[k] * stride] += schur[source[k]]


@routine
def eliminate_tails(block: Block, factor: Lanes, u: Lanes) -> None:
    packed = scalars(block.work + WORK_VECTORS * block.layout.length)
    for lane in range(block.at.nodes):
        eliminate_tail(_tail(block, factor, lane), scalars(u) + lane, width_of(u), packed)


@routine
def substitute_tails(block: Block, factor: Lanes, u: Lanes) -> None:
    packed = scalars(block.work + WORK_VECTORS * block.layout.length)
    for lane in range(block.at.nodes):
        substitute_tail(_tail(block, factor, lane), scalars(u) + lane, width_of(u), packed)


@routine
def _clear(values: Pointer, count: int) -> None:
    for i in range(count):
        values[i] = 0.0
