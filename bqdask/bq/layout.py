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

    # The factorization. Steps come in four runs: the leading x, which nothing updates, so that their columns of A
    # serve as those of the factor; the sparse pivots; the dense tail; and the border, which is not eliminated.
    leading: int
    tail: int
    pivots: int
    steps: int
    step: Ints  # (step,) of STEP
    assembly_start: Ints  # (step + 1,)
    assembly: Ints  # of ASSEMBLY
    update_start: Ints  # (UPDATE_KINDS step + 1,)
    updates: Ints  # of UPDATE
    bound_rows: int
    bound_row: Ints  # the rows that are eliminated before their one column, and that touch a later one
    sparse_size: int  # the pivots' reciprocals, and then the sparse columns
    factor_size: int  # the rest is the tail, which each lane has in one piece
    schur_size: int  # of the sparse columns' Schur complement

    # The dense tail, whose steps count from `tail`, and go on into the border as far as it reaches
    tail_steps: int
    supernodes: int  # that are eliminated; the others hold the dense Schur complement
    supernode: Ints  # of SUPERNODE
    supernode_of: Ints  # (step,)
    tail_rows: Ints  # the supernodes' rows, as steps
    place: Ints  # for each of the tail's entries of `row`, which of its supernode's rows it is
    dense_schur_size: int
    is_heavy: int  # then `factor_block` leaves the tail to `heavy`

    # The interface to the children, and the index maps into the parent
    interface_size: int
    schur_sum_size: int
    interface: Ints  # (interface,) positions
    parent_interface: Ints  # (index map, border) in the parent's interface
    sparse_schur_entries: int
    schur_entries: int
    parent_schur_sum: Ints  # (index map, entry) for the sparse Schur complement, and then the dense one
    dense_schur_at: Ints  # (entry,) where each entry of the dense Schur complement is stored

    # The data: the matrix's entries, and then whatever else the caller keeps for each node
    template_size: int = 0
    template: Floats = np.zeros(0)  # (slot,) the values that all nodes share
    patch_size: int = 0  # if all slots differ, the patch is used in place, without the template
    patch_slots: Ints = np.zeros(0, np.int64)  # (patch,) the slots in which the nodes differ


# The panel size of the sparse updates, for both the source and the target columns: see `panels`.
PANEL = 4


def record_type(names: Sequence[str], kind: type = np.int64) -> np.dtype[Any]:
    return np.dtype([(name, kind) for name in names], align=True)


LAYOUT = record_type(Layout._fields)
# A step's position, and its column: where that starts in the matrix, the factor, the tail or the Schur complement;
# where its rows start in `row`; and their count. Past the sparse pivots, only rows that sparse columns update count.
STEP = record_type(["pivot", "value_at", "row_at", "height"], np.int32)
# An entry to add to a column before its updates. `source` counts the matrix's entries, and then the Schur sum's.
ASSEMBLY = record_type(["position", "source"], np.int32)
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
# The lanes of a block that have the same parent and index map, and where that parent's interface and Schur sum are.
# Siblings sum their dense Schur complements before they send them: one link opens the sum, and one closes it.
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
