"""What a node's share of an iteration costs, in units of about a nanosecond on one core."""

from bqdask.bq.lanes import WIDTHS
from bqdask.jit import inlined

# Of sparse work on a block of each width, over that on one lane.
BLOCK_COST = dict(zip(WIDTHS, (1.0, 1.3, 2.0), strict=True))
# Each width has its own kernels to compile. Fewer nodes do not justify any lanes, nor smaller ones a third width.
FEWEST_FOR_LANES, LARGE_NODE = 3, 500
SPARSE_MULTIPLY_ADD = 0.6
SPARSE_ENTRY = 8.0  # storing it and sweeping over it
DENSE_MULTIPLY_ADD = 0.06
DENSE_ENTRY = 5.0
SCATTERED_ENTRY = 0.8  # of a supernode's update of a later one
DENSE_COLUMN, SUPERNODE = 150.0, 2000.0  # calls and loops, whatever their length
TERM_ENTRY = 4.0  # on its way into the parent's matrix
WIRED_SHARE = 0.4  # of that, for each node that sends its own


def best_width(nodes: int, size: int) -> int:
    """For this many nodes of one group, each with this many positions."""
    widths = WIDTHS[1:] if size >= LARGE_NODE else WIDTHS[-1:]
    return 1 if nodes < FEWEST_FOR_LANES else min(widths, key=lambda width: -(-nodes // width) * BLOCK_COST[width])


def lane_share(nodes: int, size: int) -> float:
    """Each one's cost of sparse work, over what it would be alone."""
    width = best_width(nodes, size)
    return -(-nodes // width) * BLOCK_COST[width] / nodes


@inlined
def sparse_column(height: float) -> float:
    return height * (SPARSE_MULTIPLY_ADD / 2 * height + SPARSE_ENTRY)


@inlined
def supernode(width: float, below: float) -> float:
    multiply_adds = ((width + below) ** 3 - below**3) / 6
    stored = width * (DENSE_ENTRY * (width / 2 + below) + DENSE_COLUMN)
    return DENSE_MULTIPLY_ADD * multiply_adds + stored + SCATTERED_ENTRY / 2 * below * below + SUPERNODE
