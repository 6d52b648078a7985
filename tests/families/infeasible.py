"""Feasible problems, spoiled by a known margin.

Each kind picks a linear function, and then asks for less than the least value that HiGHS finds for it. The duals
of that minimum are a Farkas certificate, so the status is proved even where the margin is too slight for HiGHS.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

import bqdask
from tests import instances
from tests.conditions import Units, farkas_faults
from tests.families import far_bounds, meshed, wide_links
from tests.families.draft import Draft
from tests.families.member import Member, log_uniform
from tests.highs import TIGHT, solve_with_highs
from tests.models import as_one_node

PUBLIC = (
    *("pltexpA2_6", "pltexpB3_6", "fxm2_6", "fxm-mean", "sgpf5y3", "airlift-first", "4node-16", "lands2"),
    *("lands3-dep", "lands3-indep", "env-aggr", "env-15", "stocfor1", "dakota", "app0110R", "bug"),
    *("afiro", "adlittle", "e226", "etamacro", "israel", "stair"),
)
# Each family, with the size that keeps the several solves by HiGHS short.
GENERATED = {"meshed": (meshed, 0.75), "far_bounds": (far_bounds, 1), "wide_links": (wide_links, 0.4)}
MARGINS = 1e-5, 1e-1
SCALES = 1e-6, 1e6
# No margin is under this share of what `primal_residual` divides by: a hundred times the default tolerance.
LEAST_MARGIN = 1e-6
# As in `primal_residual`.
TERM_SHARE, LEAST_UNIT = 1e-3, 1e-4
# A function may have no least value, and is then drawn again.
ATTEMPTS = 6


class Demand(NamedTuple):
    """What must be too small: a row or a column, times a sign."""

    index: int
    sign: float = 1.0
    is_column: bool = False
    is_equality: bool = False


def is_public(seed):
    return seed % 2 == 0


def member(seed, size=1):
    """`size` is passed on to the generated families. Even seeds need the public problems."""
    rng = np.random.default_rng(seed)
    name = str(rng.choice(PUBLIC if is_public(seed) else list(GENERATED)))
    if is_public(seed):
        base = _public(name)
    else:
        family, own_size = GENERATED[name]
        base = family.member(seed, size * own_size).tree
    flat, scaling = (
        rng.random() < 0.35,
        str(rng.choice(["unscaled", "scaled rows", "one scaled row"], p=[0.5, 0.3, 0.2])),
    )
    share = log_uniform(rng, *MARGINS)
    for kind in rng.permutation(list(KINDS)).repeat(ATTEMPTS).tolist():
        # A flat problem's objective cut is one dense row, not partial sums.
        draft = Draft.of(as_one_node(base) if flat and kind == "objective cut" else base)
        node = _at_any_depth(draft, rng)
        demand = KINDS[kind](draft, rng, node)
        planted = demand and _plant(draft, rng, demand, share, scaling)
        if not planted:
            continue
        tree, order = draft.tree(), np.argsort(draft.row_node, kind="stable")
        farkas, units = planted[0][order], Units(rows=planted[1][order])
        if not farkas_faults(bqdask.extensive_form(tree), farkas, units):
            features = {name, kind, scaling, "flat" if flat else "tree", f"margin 1e{np.log10(share):.0f}"}
            tree = as_one_node(tree) if flat else tree
            return Member(tree, frozenset(features), "infeasible", units, scaling == "unscaled", farkas)
    raise AssertionError(f"nothing could be planted in {name}")


@cache
def _public(name):
    with warnings.catch_warnings(action="ignore", category=bqdask.InputWarning):
        return Draft.of(instances.read(name)).tree()


def _at_any_depth(draft, rng):
    return int(rng.choice(draft.lineage(rng.integers(len(draft.parent)))))


def _minimize(draft, function):
    return solve_with_highs(draft.one_node(function), **TIGHT)


def _plant(draft, rng, demand, share, scaling):
    """Make the demand impossible, and scale the rows. Returns the certificate and the scales, or None."""
    A, index, sign = draft.A, demand.index, demand.sign
    function = np.eye(1, len(draft.c), index)[0] if demand.is_column else A[[index]].toarray()[0]
    least = _minimize(draft, sign * function)
    if least.status != "optimal" or not function.any():
        return None
    y, scale = least.duals, np.ones(len(draft.row_node))
    if not demand.is_column:
        y[index] = -sign
    if scaling == "scaled rows":
        scale = log_uniform(rng, *SCALES, len(scale))
    elif scaling == "one scaled row" and y.any():
        scale[abs(y).argmax() if demand.is_column else index] = log_uniform(rng, *SCALES)

    margin = _margin(A, least.x, y, scale, share)
    level = sign * (least.objective - margin)
    lower, upper = (draft.lower, draft.upper) if demand.is_column else (draft.row_lower, draft.row_upper)
    (upper if sign > 0 else lower)[index] = level
    if demand.is_equality:
        lower[index] = upper[index] = level
    if not margin > 0 or lower[index] > upper[index]:
        return None
    draft.scale_rows(scale)
    return y / scale, scale


def _margin(A, x, y, scale, share):
    """So large that, near x, some row of the proof is missed by this share of its size before scaling."""
    terms = abs(A) @ abs(x)
    size = abs(A @ x) + TERM_SHARE * terms
    # Only a row whose scaled data are all far below 1 is credited with a smaller unit.
    data = np.maximum(terms, abs(A) @ np.ones(len(x))) + 1
    unit = np.clip(100 * scale * data, LEAST_UNIT, 1)
    bounds = TERM_SHARE * abs(y @ A) @ (1 + abs(x))
    return max(share * abs(y) @ (1 + size), LEAST_MARGIN * (abs(y) @ (unit / scale + size) + bounds))


def _free_row(draft, node, function):
    columns = np.flatnonzero(function)
    return int(draft.add_rows(node, (), (function[columns], columns)))


def _combination(draft, rng, nodes, only_equalities=False):
    """A weighted sum of many of these nodes' rows, in which each row's bound keeps the sum from falling."""
    has_lower, has_upper = np.isfinite(draft.row_lower), np.isfinite(draft.row_upper)
    usable = draft.row_lower == draft.row_upper if only_equalities else has_lower | has_upper
    rows = rng.permutation(np.flatnonzero(usable & np.isin(draft.row_node, nodes)))[: int(log_uniform(rng, 3, 200))]
    sign = np.where(has_lower & has_upper, rng.choice([-1, 1], len(usable)), np.where(has_lower, 1, -1))
    weights = np.zeros(len(usable))
    weights[rows] = sign[rows] * rng.uniform(0.4, 2, len(rows))
    return weights @ draft.A


def _objective_cut(draft, rng, node):
    """The expected cost from the node on. Each node holds a column for the cost of each child's subtree."""

    def expected_cost(node):
        own = np.flatnonzero(draft.column_node == node)
        terms = [((-1 if draft.sense == "max" else 1) * draft.c[own], own)]
        for child in draft.children(node):
            cost = draft.add_columns(node, (), lower=-np.inf)
            draft.add_rows(child, (), *expected_cost(child), (-1, cost), upper=0)
            terms.append((draft.conditional[child], cost))
        return terms

    node = node if rng.random() < 0.3 else 0
    return Demand(int(draft.add_rows(node, (), *expected_cost(node))))


def _against_many_rows(draft, rng, node):
    return Demand(_free_row(draft, node, _combination(draft, rng, draft.lineage(node))))


def _against_equalities(draft, rng, node):
    function = _combination(draft, rng, draft.lineage(node), only_equalities=True)
    return Demand(_free_row(draft, node, function), rng.choice([-1, 1]), is_equality=True)


def _tightened_bound(draft, rng, node):
    columns = np.flatnonzero((draft.column_node == node) & (draft.lower < draft.upper))
    if not len(columns):
        return None
    column = rng.choice(columns)
    # A column can seldom be pushed down without meeting its own lower bound.
    sign = -1 if np.isfinite(draft.lower[column]) and rng.random() < 0.8 else rng.choice([-1, 1])
    return Demand(column, sign, is_column=True)


def _demand_above_capacity(draft, rng, node):
    """One of the problem's own rows asks for more than the others can give."""
    bounded = np.isfinite(draft.row_lower) | np.isfinite(draft.row_upper)
    rows = np.flatnonzero((draft.row_node == node) & bounded & (np.diff(draft.A.indptr) > 1))
    if not len(rows):
        return None
    row = rng.choice(rows)
    demand = Demand(
        row, -1 if np.isfinite(draft.row_lower[row]) else 1, False, draft.row_lower[row] == draft.row_upper[row]
    )
    draft.row_lower[row], draft.row_upper[row] = -np.inf, np.inf
    return demand


def _quarrelling_siblings(draft, rng, node):
    """Two siblings with little recourse pull their parent's columns apart. Either could be served alone."""
    parent = draft.parent[node] if node else 0
    siblings, columns = draft.children(parent), np.flatnonzero(draft.column_node == parent)
    if len(siblings) < 2 or not len(columns):
        return None
    shared, chosen = np.zeros(len(draft.c)), rng.permutation(columns)[: rng.integers(1, 9)]
    shared[chosen] = rng.uniform(0.4, 2, len(chosen))
    low, high = _minimize(draft, shared), _minimize(draft, -shared)
    if low.status != "optimal" or high.status not in ("optimal", "unbounded"):
        return None
    highest = -high.objective if high.status == "optimal" else low.objective + 10 * (1 + abs(low.objective))
    if highest - low.objective < 1 + abs(low.objective):
        return None
    level, room = (low.objective + highest) / 2, (highest - low.objective) / 20
    first, second = rng.choice(siblings, 2, replace=False)
    top_up, spill = (draft.add_columns(sibling, (), upper=room) for sibling in (first, second))
    draft.add_rows(first, (), (shared[chosen], chosen), (1, top_up), lower=level + room)
    return Demand(int(draft.add_rows(second, (), (shared[chosen], chosen), (-1, spill))))


KINDS = {
    "objective cut": _objective_cut,
    "many rows": _against_many_rows,
    "equalities": _against_equalities,
    "tightened bound": _tightened_bound,
    "demand above capacity": _demand_above_capacity,
    "siblings": _quarrelling_siblings,
}
