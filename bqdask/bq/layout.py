"""How the kernels find their data. docs/architecture.md defines the words.

A node's unknowns have the *positions* `[y | border | x]`, and are eliminated in the order of their *steps*.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bqdask.support.arrays import Floats, Ints, offsets


class Layout(NamedTuple):
    """What the nodes of a group share. In a kernel, an array field is the array's offset in a pool."""

    rows: int  # y has the positions below this
    border: int
    size: int  # y, border and x together
    length: int  # of a node's vector, which may have room after x

    # [T A], by columns
    entries: int
    entry_start: Ints  # (column + 1,)
    row: Ints  # the row of each entry; after them, the position of each entry of the factor

    # The factorization. Steps come in four runs: bare x, whose column of the factor is their column of A and is not
    # stored again; sparse pivots; the dense tail; and the border, which is not eliminated.
    bare: int
    tail: int
    pivots: int
    steps: int
    step: Ints  # (step,) of STEP
    seed_start: Ints  # (step + 1,)
    seeds: Ints  # of SEED
    update_start: Ints  # (UPDATE_KINDS step + 1,)
    updates: Ints  # of UPDATE
    bound_rows: int
    bound_row: Ints  # the rows that are eliminated before their one column, and that touch a later one
    sparse_size: int  # the pivots' reciprocals, and then the sparse columns
    factor_size: int  # the rest is the tail, which each lane has in one piece
    schur_size: int  # of what the sparse columns leave at the border

    # The dense tail, whose steps count from `tail`, and go on into the border as far as it reaches
    tail_steps: int
    supernodes: int  # that are eliminated; the others hold the dense term
    supernode: Ints  # of SUPERNODE
    supernode_of: Ints  # (step,)
    tail_rows: Ints  # the supernodes' rows, as steps
    place: Ints  # for each of the tail's entries of `row`, which of its supernode's rows it is
    dense_schur_size: int
    is_heavy: int  # then `factor_block` leaves the tail to `heavy`

    # The ways to the children and to the parent
    interface_size: int
    schur_sum_size: int
    interface: Ints  # (interface,) positions
    parent_interface: Ints  # (wiring, border) in the parent's interface
    sparse_schur_entries: int
    schur_entries: int
    parent_schur_sum: Ints  # (wiring, entry) the sparse term's, and then the dense one's
    dense_schur_at: Ints  # (entry,) where the dense term has each of its own

    # The data: the matrix's entries, and then whatever else the caller keeps for each node
    template_size: int
    template: Floats  # (slot,) as all nodes have it
    patch_size: int  # if that is all slots, the patch is used where it lies
    patch_slots: Ints  # (patch,) the slots where they differ


# Columns of a supernode update this many at a time, and this many are updated at a time: see `panels`.
PANEL = 4


def record_type(names: Sequence[str], kind: type = np.int64) -> np.dtype[Any]:
    return np.dtype([(name, kind) for name in names], align=True)


LAYOUT = record_type(Layout._fields)
# A step's position, and its column: where that starts in the matrix, the factor, the tail or the term; where its rows
# start in `row`; and how many there are. Past the sparse pivots, they are the rows that the sparse columns reach.
STEP = record_type(["pivot", "value_at", "row_at", "height"], np.int32)
# The entry of the matrix or, counting on, of the schur_sum that a position of a column starts with.
SEED = record_type(["position", "source"], np.int32)
# An earlier step that has an entry in this step's row; that entry in its values and in `row`; the entries below it.
UPDATE = record_type(["source", "value_at", "row_at", "below"], np.int32)
UPDATE_KINDS = 3
FOUR_BY_PANEL, BY_COLUMN, BY_PANEL = range(UPDATE_KINDS)
# Consecutive steps, stored as a rectangle by columns. The first of its rows are those steps themselves.
SUPERNODE = record_type(["first", "width", "height", "row_at", "value_at"], np.int32)
# A block: its group, its nodes' count, its links, and where its lanes start in each kind of array.
BLOCK = record_type(
    ["group", "nodes", "first_link", "last_link", "patch", "vector", "factor", "interface", "schur_sum"]
)
# The lanes of a block that have the same parent and index map, and that parent's lane in its two kinds of sums.
# Siblings sum their dense terms before they send them: one link opens the sum, and one closes it.
LINK = record_type(["first_lane", "last_lane", "index_map", "interface", "schur_sum", "stride", "opens", "closes"])


class Table(NamedTuple):
    """Named tuples of integers and arrays, in the form that kernels read."""

    records: Any  # (item,) each array replaced by its offset in a pool
    indices: Any  # the integer arrays, as int32
    numbers: Any  # the float arrays


def tabulate(items: Sequence[tuple[Any, ...]], dtype: np.dtype[Any]) -> Table:
    records = np.zeros(len(items), dtype)
    pools: dict[bool, list[Any]] = {False: [np.zeros(0, np.int32)], True: [np.zeros(0)]}
    sizes = {False: 0, True: 0}
    for number, item in enumerate(items):
        fields = list(item)
        for at, field in enumerate(fields):
            if isinstance(field, np.ndarray):
                real = field.dtype.kind == "f"
                fields[at] = sizes[real]
                pools[real].append(field.ravel())
                sizes[real] += field.size
        records[number] = tuple(fields)
    return Table(records, np.concatenate(pools[False], dtype=np.int32), np.concatenate(pools[True]))


def aligned_offsets(sizes: Ints) -> Ints:
    """Offsets in doubles such that each run starts on a cache line."""
    return offsets(-(-sizes // 8) * 8)
