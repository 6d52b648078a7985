"""Checks of the nodes' data. Shared data is checked once, however many nodes use it."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from bqdask.errors import ModelError
from bqdask.model.node import NodeLP
from bqdask.support.arrays import Bools, Floats, Ints, distinct, offsets

# A bound of this size or more is no bound, as in other LP solvers.
INFINITE_BOUND = 1e20
# Bounds that cross by at most this fraction of their size, or of 1, are equal: the difference is a rounding error.
BOUND_ROUNDING = 1e-12
# Arrays are checked this many at a time, so that checking needs little memory.
ARRAYS_AT_A_TIME = 4096
_SIDES = {"column": ("lower", "upper"), "row": ("row_lower", "row_upper")}

Refuse = Callable[[int, str], ModelError]  # of a position in `lps`, and the fault


def check_lps(nodes: list[Hashable], parent: Ints, lps: list[Any], lp_index: Ints) -> list[NodeLP]:
    """The LPs, with `uncrossed` bounds. Raises ModelError, naming the node, unless each is a well-formed NodeLP."""

    def refuse(lp: int, fault: str) -> ModelError:
        return ModelError(f"node {nodes[int(np.argmax(lp_index == lp))]!r}: {fault}")

    for number, lp in enumerate(lps):
        if not isinstance(lp, NodeLP):
            check_is_lp(lp, nodes[int(np.argmax(lp_index == number))])
    _check_shapes(lps, refuse)
    _check_links(nodes, parent, lps, lp_index)
    _check_values(lps, refuse)
    is_crossed = _check_bounds(lps, refuse)
    _check_names(lps, refuse)
    return uncrossed_lps(lps) if is_crossed else lps


def check_is_lp(lp: Any, node: Hashable) -> None:
    if not isinstance(lp, NodeLP):
        found = "it has no data in 'lp'" if lp is None else f"its lp is a {type(lp).__name__}"
        raise ModelError(f"node {node!r}: {found}; give add_node(..., lp=NodeLP(...)), or give the builder NodeLPs")


def admit_nothing(lower: Any, upper: Any) -> Bools:
    """Which bounds are NaN, infinite on the wrong side, or cross by more than rounding."""
    with np.errstate(invalid="ignore", over="ignore"):
        allowed = BOUND_ROUNDING * np.maximum(abs(upper), 1)
        return ~((lower <= upper + allowed) & (lower < INFINITE_BOUND) & (upper > -INFINITE_BOUND))


def impossible_bounds(lower: float, upper: float) -> str:
    """For a message."""
    return f"the impossible bounds [{_show(lower)}, {_show(upper)}]"


def uncrossed(lower: Any, upper: Any) -> tuple[Floats, Floats]:
    """Bounds that cross meet at the value nearest zero, which is most often the one without the rounding error."""
    middle, crosses = np.clip(0.0, upper, lower), lower > upper
    return np.where(crosses, middle, lower), np.where(crosses, middle, upper)


def uncrossed_lps(lps: list[NodeLP]) -> list[NodeLP]:
    """LPs that shared their bounds still do."""
    mended: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def mend(lp: NodeLP) -> NodeLP:
        fields = {name: getattr(lp, name) for name in NodeLP.__slots__}
        for sides in _SIDES.values():
            lower, upper = map(fields.__getitem__, sides)
            if (lower > upper).any():
                fields[sides[0]], fields[sides[1]] = mended.setdefault((id(lower), id(upper)), uncrossed(lower, upper))
        return NodeLP.assemble(*fields.values()).with_labels(lp.labels)

    return list(map(mend, lps))


def _check_shapes(lps: list[NodeLP], refuse: Refuse) -> None:
    for number, lp in enumerate(lps):
        rows, columns = lp.matrices[0].pattern.shape
        if not lp.c.shape == lp.lower.shape == lp.upper.shape == (columns,):
            name = next(name for name in ("c", "lower", "upper") if getattr(lp, name).shape != (columns,))
            raise refuse(number, f"{name} has shape {getattr(lp, name).shape}, but A has {columns} columns")
        if not lp.row_lower.shape == lp.row_upper.shape == (rows,):
            shape = lp.row_lower.shape if lp.row_lower.shape != (rows,) else lp.row_upper.shape
            raise refuse(number, f"the right-hand side has shape {shape}, but there are {rows} rows")
        for lag, matrix in lp.matrices.items():
            if matrix.pattern.shape[0] != rows:
                raise refuse(number, f"{_matrix_name(lag)} has {matrix.pattern.shape[0]} rows, not {rows}")


def _check_links(nodes: list[Hashable], parent: Ints, lps: list[NodeLP], lp_index: Ints) -> None:
    """Each T must be as wide as the ancestor that it acts on."""
    columns = np.array([len(lp.c) for lp in lps])[lp_index]
    widths: dict[int, Ints] = {}
    for number, lp in enumerate(lps):
        for lag, matrix in lp.matrices.items():
            if lag:
                if lag not in widths:
                    widths[lag] = np.full(len(lps), -1)
                widths[lag][number] = matrix.pattern.shape[1]
    ancestor, climbed = np.arange(len(nodes)), 0
    for lag in sorted(widths):
        for _ in range(min(lag - climbed, len(nodes))):
            ancestor = np.where(ancestor < 0, -1, parent[ancestor])
        climbed, width = lag, widths[lag][lp_index]
        for node in np.flatnonzero((width >= 0) & ((ancestor < 0) | (width != columns[ancestor]))):
            place, target = f"node {nodes[node]!r}: {_matrix_name(lag)}", ancestor[node]
            if target < 0:
                raise ModelError(f"{place} reaches past the root")
            raise ModelError(
                f"{place} has {width[node]} columns, but it acts on node {nodes[target]!r}, which has {columns[target]}"
            )


def _check_values(lps: list[NodeLP], refuse: Refuse) -> None:
    if found := _first_fault(lambda c: ~np.isfinite(c), [lp.c for lp in lps]):
        number, column = found
        raise refuse(number, f"c is {_show(lps[number].c[column])} in column {_name(lps[number], column)}")
    for number in np.flatnonzero(~np.isfinite([lp.constant for lp in lps])).tolist():
        raise refuse(number, f"the constant is {_show(lps[number].constant)}")

    matrices, which = distinct([matrix for lp in lps for matrix in lp.matrices.values()])
    values = [matrix.values for matrix in matrices]
    if found := _first_fault(lambda entries: ~np.isfinite(entries), values):
        owners = [(number, lag) for number, lp in enumerate(lps) for lag in lp.matrices]
        number, lag = owners[int(np.argmax(which == found[0]))]
        pattern, entry = lps[number].matrices[lag].pattern, found[1]
        place = f"{_matrix_name(lag)}[{pattern.rows[entry]}, {pattern.columns[entry]}]"
        raise refuse(number, f"{place} is {_show(values[found[0]][entry])}")


def _check_bounds(lps: list[NodeLP], refuse: Refuse) -> bool:
    """Returns whether any cross by a rounding error."""

    def are_doubtful(lower: Floats, upper: Floats) -> Bools:
        return ~((lower <= upper) & (lower < INFINITE_BOUND) & (upper > -INFINITE_BOUND))

    is_crossed = False
    for kind, sides in _SIDES.items():
        lowers, uppers = (list(map(attrgetter(side), lps)) for side in sides)
        if not _first_fault(are_doubtful, lowers, uppers):
            continue
        is_crossed = True
        if found := _first_fault(admit_nothing, lowers, uppers):
            number, at = found
            bounds = impossible_bounds(lowers[number][at], uppers[number][at])
            fault = f"{kind} {_name(lps[number], at, kind)} has {bounds}"
            if np.isnan(lowers[number][at]) != np.isnan(uppers[number][at]):
                fault += "; for no bound give inf or -inf, since pandas and float arrays turn None into NaN"
            raise refuse(number, fault)
    return is_crossed


def _first_fault(faulty: Callable[..., Bools], *fields: Sequence[Floats]) -> tuple[int, int] | None:
    """The first item, and the position in it, at which a test of the fields' arrays finds a fault."""
    # An item is checked unless it holds the very arrays of the one before it, or of the first.
    identities = np.array([np.fromiter(map(id, field), np.uint64, len(field)) for field in fields])
    is_new = (identities != identities[:, :1]).any(axis=0) & (identities != np.roll(identities, 1, axis=1)).any(axis=0)
    items = [0, *np.flatnonzero(is_new).tolist()]
    for start in range(0, len(items), ARRAYS_AT_A_TIME):
        batch = items[start : start + ARRAYS_AT_A_TIME]
        faults = faulty(*(np.concatenate([field[item] for item in batch]) for field in fields))
        if faults.any():
            starts, at = offsets([len(fields[0][item]) for item in batch]), int(faults.argmax())
            which = int(starts.searchsorted(at, "right")) - 1
            return batch[which], at - int(starts[which])
    return None


def _check_names(lps: list[NodeLP], refuse: Refuse) -> None:
    for kind, sized in (("column", "c"), ("row", "row_lower")):
        lists, which = distinct(list(map(attrgetter(f"given_{kind}_names"), lps)))
        if len(lists) == 1 and lists[0] is None:
            continue
        counts = np.array([-1 if names is None else len(names) for names in lists])[which]
        sizes = np.array(list(map(len, map(attrgetter(sized), lps))))
        for number in np.flatnonzero((counts >= 0) & (counts != sizes)).tolist():
            raise refuse(number, f"there are {counts[number]} {kind} names for {sizes[number]} {kind}s")
        for position, names in enumerate(lists):
            if names and len(set(names)) < len(names):
                repeated = Counter(names).most_common(1)[0][0]
                raise refuse(int(np.argmax(which == position)), f"two {kind}s are named {repeated!r}")


def _matrix_name(lag: int) -> str:
    return {0: "A", 1: "T"}.get(lag, f"T[{lag}]")


def _name(lp: NodeLP, position: int, kind: str = "column") -> str:
    names = getattr(lp, f"{kind}_names")
    return repr(names[position]) if position < len(names) else str(position)


def _show(value: float) -> str:
    """With all the digits that tell it from its neighbours."""
    return "NaN" if np.isnan(value) else repr(float(value)).removesuffix(".0")
