"""The symbolic analysis of one node pattern: its pivot order, its fill, and the schedule that the kernels follow."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bqdask.arrays import Bools, Floats, Ints, offsets, sorted_distinct
from bqdask.bq.layout import PANEL
from bqdask.plan.ordering import NEVER, Cliques, eliminate_by_fill

# Costs are in units of one sparse multiply-add on a narrow block.
DENSE_COST = 0.08  # of a multiply-add in BLAS
WIDE_COST = 1.6  # of a sparse multiply-add on all lanes
WIDE_PANEL_COST = 1.05  # the same in long columns, as measured where a dense tail just breaks even
ENTRY_COST = 8.0  # of storing an entry and sweeping over it, each iteration
SMALLEST_TAIL = 5e4  # a factorization cheaper than this gains nothing from BLAS
FEWEST_FOR_WIDE = 3  # a wide block costs about as much as this many narrow ones
# Eliminating a column after the rows costs accuracy. It must save this factor, and the work must matter.
DEFERRAL_GAIN = 3.0
SMALLEST_DEFERRAL = 1e5
SHORTEST_DENSE_COLUMN = 30

# Columns of this mean length become a panel if that stores at most this many times their entries.
SHORTEST_PANEL, PANEL_PADDING = 6, 1.2

X, Y, DEFERRED = 0, 1, 2


class Structure(NamedTuple):
    """A node's matrix, by position."""

    rows: int
    border: int
    active: Bools  # (position,) false for fixed columns, which take no part; in the border they come last
    row: Ints  # (entry,)
    column: Ints  # (entry,)
    inbox: Ints  # (2, entry) the lower triangle of the children's terms
    port: Ints
    lanes: int  # how many nodes are likely to share a block

    def key(self) -> tuple[Any, ...]:
        return tuple(field.tobytes() if isinstance(field, np.ndarray) else field for field in self)


class Analysis(NamedTuple):
    schedule: dict[str, Any]  # the fields of a Layout that the pattern decides
    entry_order: Ints  # the structure's entries, as the kernels want them
    term_at: Ints  # (entry,) in the term for the parent
    term_positions: Ints  # (2, entry)
    arithmetic: float  # the cost of one node in one iteration: of factoring,
    traffic: float  # and of sweeping over its data


class _Order(NamedTuple):
    bare: Ints
    pivots: Ints
    columns: Cliques  # for each of `pivots`
    remaining: Cliques  # by position
    flops: float


def analyse(structure: Structure) -> Analysis:
    order = _best_order(structure)
    rows, size, bare = structure.rows, len(structure.active), len(order.bare)
    border: Ints = rows + np.flatnonzero(structure.active[rows : rows + structure.border])
    fill = np.diff(order.columns.start)
    passes = ENTRY_COST * (len(structure.row) + 4 * size)  # over the matrix and the vectors
    sparse, arithmetic = _choose_tail(order, border, size, structure.lanes, passes)
    border, reach = _staircase(order.columns, sparse, border, size)
    pivot = np.concatenate([order.bare, order.pivots, border])
    steps, pivots = len(pivot), len(pivot) - len(border)
    step_of = np.full(size, steps)
    step_of[pivot] = np.arange(steps)

    entry_order = (structure.column * size + step_of[structure.row]).argsort()
    entry_row, entry_column = structure.row[entry_order], structure.column[entry_order]
    entry_start = offsets(np.bincount(entry_column - rows, minlength=size - rows))
    entries = len(entry_row)

    tail = bare + sparse
    owner: Ints = np.arange(bare, tail).repeat(fill[:sparse])
    below = step_of[order.columns.members[: len(owner)]]
    owner, below, in_panel = _pad_to_panels(owner, below, bare, tail, steps)
    factor_size = pivots + len(owner)
    if tail == pivots:  # otherwise the term is dense
        one = step_of.repeat(np.diff(order.remaining.start))
        other = step_of[order.remaining.members]
        owner, below = np.concatenate([owner, one[one < other]]), np.concatenate([below, other[one < other]])
    below = np.sort(owner * steps + below) % max(steps, 1)

    count = np.bincount(owner, minlength=steps)
    row_at = entries + offsets(count)[:-1]
    value_at = pivots + row_at - entries
    row_at[:bare] = value_at[:bare] = entry_start[order.bare - rows]
    count[:bare] = entry_start[order.bare - rows + 1] - row_at[:bare]
    row = np.concatenate([entry_row, pivot[below], pivot[tail:] if tail < pivots else pivot[:0]])
    if tail < pivots:
        height, along = pivots - tail + int(reach[-1]), np.arange(steps - tail)
        count[tail:], row_at[tail:] = along[::-1], entries + len(below) + along + 1
        count[tail:pivots] -= len(border) - reach
        value_at[tail:] = factor_size + along * (height + 1) + 1
        value_at[pivots:] = np.arange(len(border)) * (len(border) + 1) + 1
        factor_size += height * (pivots - tail)
        term_size = len(border) ** 2
    else:
        term_starts = offsets(count[pivots:] + 1)
        value_at[pivots:], term_size = term_starts[:-1] + 1, int(term_starts[-1])
    if max(factor_size, term_size, 4 * len(row)) >= 2**31:
        raise MemoryError(f"a node with {rows:,} rows has a factor of {factor_size:,} entries, which is too large")

    seed_start, seeds = _seeds(np.hstack([[entry_row, entry_column], structure.inbox]), step_of, pivot, bare)
    update_start, updates = _updates(count, value_at, row_at, step_of[row], in_panel)
    schedule = {
        "rows": rows, "border": structure.border, "size": size,
        "entries": entries, "entry_start": entry_start, "row": row,
        "bare": bare, "tail": tail, "pivots": pivots, "steps": steps,
        "pivot": pivot, "value_at": value_at, "row_at": row_at, "height": count,
        "seed_start": seed_start, "seeds": seeds, "update_start": update_start, "updates": updates,
        "factor_size": factor_size, "term_size": term_size,
        "port_size": len(structure.port), "inbox_size": structure.inbox.shape[1], "port": structure.port,
    }  # fmt: skip

    step, depth = _spread(count[pivots:] + 1)
    step, depth = step + pivots, depth - 1  # the diagonal is at depth -1
    partner = pivot[step]
    partner[depth >= 0] = row[(row_at[step] + depth)[depth >= 0]]
    share = 1.0 if tail < pivots else min(1.0, WIDE_COST / structure.lanes)
    costs = share * arithmetic, share * (ENTRY_COST * factor_size + passes)
    return Analysis(schedule, entry_order, value_at[step] + depth, np.array([pivot[step], partner]), *costs)


def _best_order(structure: Structure) -> _Order:
    """All x before all y, unless some columns would fill A D A': long ones, or those that the children couple."""
    size, first_x = len(structure.active), structure.rows + structure.border
    own = structure.active & (np.arange(size) >= first_x)
    length = np.bincount(structure.column, minlength=size) * own
    linked = np.zeros(size, bool)
    linked[structure.inbox] = True
    none = np.zeros(size, bool)

    def plain_if_close(best: _Order, deferred: Bools) -> _Order:
        allowed = max(DEFERRAL_GAIN * best.flops, SMALLEST_DEFERRAL)
        if float(length[deferred].max()) ** 3 / 6 > allowed:  # that column's clique alone
            return best
        plain = _order(structure, own, linked, none)
        return plain if plain.flops <= allowed else best

    long = length >= max(SHORTEST_DENSE_COLUMN, 5 * length.sum() / max(own.sum(), 1))
    if long.any():
        candidates = [long, length >= 4 * length[long].min()]
        tried = [(_order(structure, own, linked, deferred), deferred) for deferred in candidates if deferred.any()]
        best = plain_if_close(*min(tried, key=lambda pair: pair[0].flops))
    else:
        best = _order(structure, own, linked, none)
    if best.flops > SMALLEST_DEFERRAL and (linked & own).any():
        other = _order(structure, own, linked, long | (linked & own))
        if DEFERRAL_GAIN * other.flops < best.flops:
            return other
    return best


def _order(structure: Structure, own: Bools, linked: Bools, deferred: Bools) -> _Order:
    bare = own & ~linked & ~deferred
    kind = np.where(own & ~bare, np.where(deferred, DEFERRED, X), NEVER)
    kind[: structure.rows] = Y
    # A bare column joins its rows in a clique. Every other entry is an edge.
    in_bare = bare[structure.column]
    lengths = np.bincount(structure.column[in_bare], minlength=len(bare))[bare]
    members = structure.row[in_bare][structure.column[in_bare].argsort(kind="stable")]
    edge = ~in_bare & structure.active[structure.column]
    edges = np.column_stack([structure.row[edge], structure.column[edge]])
    coupled = _couplings(structure.inbox, linked)
    sizes = np.concatenate([lengths, *(np.full(*cliques.shape) for cliques in (edges, coupled))])
    pivots, columns, remaining = eliminate_by_fill(
        Cliques(offsets(sizes), np.concatenate([members, edges.ravel(), coupled.ravel()])), kind
    )
    counts = np.concatenate([lengths, np.diff(columns.start)]).astype(np.float64)
    return _Order(np.flatnonzero(bare), pivots, columns, remaining, float((counts * counts).sum()) / 2)


def _couplings(inbox: Ints, linked: Bools) -> Ints:
    """(clique, member) what the children's terms join: pairs, or if they are dense, all at once."""
    count = np.count_nonzero(linked)
    if count > 2 and inbox.shape[1] == count * (count + 1) // 2:
        return np.flatnonzero(linked)[None]
    return inbox[:, inbox[0] != inbox[1]].T


def _choose_tail(order: _Order, border: Ints, size: int, lanes: int, passes: float) -> tuple[int, float]:
    """How many pivots stay sparse, and the arithmetic. A dense tail rules out wide blocks, so it must beat them too."""

    def costs(count: Floats, multiply_add: float) -> Floats:
        return count * (multiply_add / 2 * count + ENTRY_COST)

    fill, term = np.diff(order.columns.start).astype(np.float64), len(order.remaining.members) // 2
    before = np.concatenate([[0.0], costs(fill, 1.0).cumsum()])
    if before[-1] >= SMALLEST_TAIL:
        sparse = 0
        for _ in range(2):  # the staircase depends on where the tail begins
            reach = _staircase(order.columns, sparse, border, size)[1]
            dense = reach + np.arange(len(reach), dtype=np.float64)[::-1]
            with_tail = before[sparse:-1] + costs(dense, DENSE_COST)[::-1].cumsum()[::-1]
            sparse += int(with_tail.argmin())
        cost = float(with_tail.min()) + len(border) ** 2 / 2 / lanes  # siblings share the dense term
        share = WIDE_PANEL_COST / lanes if lanes >= FEWEST_FOR_WIDE else 1.0
        if passes + cost < share * (passes + before[-1] + ENTRY_COST * term):
            return sparse, cost
    return len(fill), float(np.square(fill).sum()) / 2


def _staircase(columns: Cliques, sparse: int, border: Ints, size: int) -> tuple[Ints, Ints]:
    """The border in the order in which the tail's columns reach it, and how much of it each has reached."""
    if sparse == len(columns.start) - 1:
        return border, border[:0]
    fill = np.diff(columns.start[sparse:])
    along, first = np.arange(len(fill)), np.full(size, len(fill))
    np.minimum.at(first, columns.members[columns.start[sparse] :], along.repeat(fill))
    border = border[first[border].argsort(kind="stable")]
    return border, first[border].searchsorted(along, side="right")


def _pad_to_panels(owner: Ints, below: Ints, bare: int, tail: int, steps: int) -> tuple[Ints, Ints, Bools]:
    """Give PANEL columns in a row the union of their rows, where few zeros suffice. Also tells which steps got it."""
    panels = tail // PANEL + 1
    actual = np.bincount(owner // PANEL, minlength=panels)
    first = np.arange(panels) * PANEL
    chosen = (actual >= PANEL * SHORTEST_PANEL) & (first >= bare) & (first + PANEL <= tail)
    if chosen.any():
        outside = chosen[owner // PANEL] & (below // PANEL > owner // PANEL)
        panel, row = np.divmod(sorted_distinct(owner[outside] // PANEL * steps + below[outside]), steps)
        inner_owner, inner_below = np.triu_indices(PANEL, 1)
        chosen &= PANEL * np.bincount(panel, minlength=panels) + len(inner_owner) <= PANEL_PADDING * actual
        others, heads, row = ~chosen[owner // PANEL], first[chosen, None], row[chosen[panel]]
        columns = first[panel[chosen[panel]], None] + np.arange(PANEL)
        owner = np.concatenate([owner[others], columns.ravel(), (heads + inner_owner).ravel()])
        below = np.concatenate([below[others], row.repeat(PANEL), (heads + inner_below).ravel()])
    return owner, below, chosen.repeat(PANEL)[:tail]


def _seeds(positions: Ints, step_of: Ints, pivot: Ints, bare: int) -> tuple[Ints, Ints]:
    """Each entry of the matrix and the inbox starts in the column of whichever end is eliminated first."""
    ends = step_of[positions]
    early, late = ends.min(axis=0), ends.max(axis=0)
    used = np.flatnonzero((early >= bare) & (late < len(pivot)))
    used = used[early[used].argsort(kind="stable")]
    return offsets(np.bincount(early[used], minlength=len(pivot))), np.array([pivot[late[used]], used]).T


def _updates(count: Ints, value_at: Ints, row_at: Ints, row_step: Ints, in_panel: Bools) -> tuple[Ints, Ints]:
    """For each step, the earlier sparse columns that have an entry in its row."""
    tail = len(in_panel)
    steps = np.arange(tail)
    head = steps - steps % PANEL
    # Within its panel a column acts alone. Below it, the panel's first column stands for all.
    alone = np.where(in_panel, head + PANEL - 1 - steps, count[:tail])
    source, depth = _spread(np.where(steps == head, count[:tail], alone))
    target, by_panel = row_step[row_at[source] + depth], depth >= alone[source]
    # A panel's updates of four columns that are open together become one.
    leads = np.flatnonzero((by_panel & (target % PANEL == 0))[: 1 - PANEL])
    leads = leads[
        (source[leads + PANEL - 1] == source[leads]) & (target[leads + PANEL - 1] == target[leads] + PANEL - 1)
    ]
    slot = 3 * target + 1 + by_panel
    slot[leads] -= 2
    kept = np.ones(len(slot), bool)
    kept[leads[:, None] + np.arange(1, PANEL)] = False
    source, depth, slot = source[kept], depth[kept], slot[kept]
    updates = np.array([source, value_at[source] + depth, row_at[source] + depth, count[source] - depth - 1]).T
    return offsets(np.bincount(slot, minlength=3 * len(count))), updates[slot.argsort(kind="stable")]


def _spread(sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of these sizes, each element's run and its place in it."""
    run = np.arange(len(sizes)).repeat(sizes)
    return run, np.arange(len(run)) - offsets(sizes)[run]
