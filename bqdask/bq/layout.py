"""How the kernels find their data.

A *group* is a set of nodes with one sparsity pattern. A *block* is up to eight nodes of a group, one in each
lane. A node's unknowns have the *positions* `[y | border | x]`, where the *border* is the ancestors' columns that
the node's rows, or its descendants' rows, touch. Its *port* is the unknowns that its children's borders touch, and
its *inbox* the entries that its children add to its matrix.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Floats, Ints, offsets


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

    # The factorization, by step. Steps come in four runs: bare x, whose column of the factor is their column of
    # A and is not stored again; sparse pivots; the dense tail; and the border, which is not eliminated.
    bare: int
    tail: int
    pivots: int
    steps: int
    pivot: Ints  # (step,) its position
    value_at: Ints  # (step,) where its column starts: in the matrix, the factor, or (border) the term for the parent
    row_at: Ints  # (step,) in `row`
    height: Ints  # (step,) entries below the diagonal
    seed_start: Ints  # (step + 1,)
    seeds: Ints  # (seed, 2) a position, and the entry of the matrix or, counting on, of the inbox that starts there
    update_start: Ints  # (3 step + 1,) updates of four columns by a panel, of one by a column, and of one by a panel
    updates: Ints  # (update, 4) the earlier step; this step's entry in its values and in `row`; entries below that
    factor_size: int  # the pivots' reciprocals come first
    term_size: int

    # The ways to the children and to the parent
    port_size: int
    inbox_size: int
    port: Ints  # (port,) positions
    parent_port: Ints  # (border,) in the parent's port
    term_entries: int
    term: Ints  # (entry, 2) an entry of the term for the parent, and its place in the parent's inbox

    # The data: the matrix's entries, and then whatever else the caller keeps for each node
    template_size: int
    template: Floats  # (slot,) as all nodes have it
    patch_size: int
    patch_slots: Ints  # (patch,) the slots where they differ


# Columns of a supernode update this many at a time, and this many are updated at a time: see `panels`.
PANEL = 4


def record_type(names: Sequence[str], kind: type = np.int64) -> np.dtype[Any]:
    return np.dtype([(name, kind) for name in names], align=True)


LAYOUT = record_type(Layout._fields)
# A block: its group, its nodes' count, its links, and where its lanes start in each kind of array.
# Siblings with dense tails sum their terms before they send them: the first opens the sum, and the last closes it.
# Every few siblings, one adds the share of the latest `tails`.
BLOCK = record_type([
    "group", "nodes", "first_link", "last_link", "patch", "vector", "factor", "port", "inbox",
    "opens", "closes", "tails",
])  # fmt: skip
# The lanes of a block that have the same parent, and that parent's lane in the arrays of ports and inboxes.
LINK = record_type(["first_lane", "last_lane", "port", "inbox", "stride"])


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
