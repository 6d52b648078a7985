"""The block routines of `ldl`, each over a whole run of blocks."""

from bqdask.bq.block import open_block
from bqdask.bq.forest import Frame
from bqdask.bq.lanes import lanes_at
from bqdask.bq.ldl import eliminate_block, factor_block, substitute_block, subtract_products
from bqdask.bq.pointers import Address
from bqdask.jit import kernel


@kernel
def factor(frame: Frame, lanes: tuple[int, ...], diagonal: Address, factors: Address, inboxes: Address) -> None:
    for turn in range(frame.turns):
        block = open_block(frame, lanes, turn)
        factor_block(block, lanes_at(diagonal, block.at.vector, lanes), factors, inboxes)


@kernel
def eliminate(frame: Frame, lanes: tuple[int, ...], factors: Address, u: Address, ports: Address) -> None:
    for turn in range(frame.turns):
        block = open_block(frame, lanes, turn)
        eliminate_block(block, factors, lanes_at(u, block.at.vector, lanes), ports)


@kernel
def substitute(frame: Frame, lanes: tuple[int, ...], factors: Address, u: Address, outbox: Address) -> None:
    for turn in range(frame.turns):
        block = open_block(frame, lanes, turn)
        substitute_block(block, factors, lanes_at(u, block.at.vector, lanes), outbox)


@kernel
def subtract(
    frame: Frame,
    lanes: tuple[int, ...],
    v: Address,
    residual: Address,
    size: Address,
    ports: Address,
    sizes: Address,
) -> None:
    for turn in range(frame.turns):
        block = open_block(frame, lanes, turn)
        at = block.at.vector
        subtract_products(
            block,
            lanes_at(v, at, lanes),
            lanes_at(residual, at, lanes),
            lanes_at(size, at, lanes),
            ports,
            sizes,
        )
