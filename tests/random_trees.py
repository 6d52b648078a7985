"""Small random scenario trees with every awkward feature, whose status and optimum are known by design."""

from collections import Counter
from typing import NamedTuple

import networkx as nx
import numpy as np

from bqdask import NodeLP
from bqdask.model.node import VECTORS
from tests.conditions import Units
from tests.planted import PlantedLP, add_contradiction, add_ray, entries, limit_recourse

FEATURES = (
    *("uneven", "mixed shapes", "lags", "crowd", "empty nodes", "zero probability", "rare", "max"),
    *("duplicate rows", "scaled", "degenerate", "limited recourse", "constant"),
    *("free columns", "fixed columns", "boxed columns", "upper-only columns", "negative bounds"),
    *("one-sided rows", "ranges", "free rows"),
    *("random rhs", "random costs", "random entries", "random bounds"),
)
FEATURE_CHANCE = 0.4
STATUS_CHANCES = {"optimal": 0.7, "infeasible": 0.15, "unbounded": 0.15}
RARE = 1e-9
SCALE_DECADES = 4
# Branching stops here, so that a tree solves in milliseconds.
BRANCHING_NODES = 20
# Vectors that agree this well differ by rounding alone, and become one object, as in real models.
ROUNDING = 1e-13

# A kind of row or column is its distance to the lower and to the upper bound: 1 stands for any finite one.
EQUAL, LOWER, UPPER, BOTH, FREE = (0, 0), (1, np.inf), (np.inf, 1), (1, 1), (np.inf, np.inf)
COLUMN_KINDS = {
    "free columns": FREE,
    "fixed columns": EQUAL,
    "boxed columns": BOTH,
    "upper-only columns": UPPER,
}
ROW_KINDS = {"one-sided rows": [LOWER, UPPER], "ranges": [BOTH], "free rows": [FREE]}


class Planted(NamedTuple):
    """What a tree was built to have. The vectors are the optimum, if any, in the extensive form's order."""

    status: str
    objective: float
    x: np.ndarray
    duals: np.ndarray
    reduced_costs: np.ndarray
    units: Units
    features: frozenset[str]


class Places(NamedTuple):
    """Where a node's rows or columns lie between their bounds at the optimum."""

    kind: np.ndarray  # (item, 2)
    room: np.ndarray  # (item, 2) to the lower and the upper bound
    multiplier: np.ndarray  # (item,) per unit of probability
    unit: np.ndarray  # (item,)


class Template(NamedTuple):
    """What like nodes start from."""

    matrix: np.ndarray  # on the node's own columns, then the parent's, and so on
    x: np.ndarray
    columns: Places
    rows: Places


def random_tree(seed):
    """A tree, with its `Planted` answer in `tree.graph["planted"]`."""
    rng = np.random.default_rng(seed)
    features = frozenset(feature for feature in FEATURES if rng.random() < FEATURE_CHANCE)
    status = str(rng.choice(list(STATUS_CHANCES), p=list(STATUS_CHANCES.values())))
    parent, family = _shape(rng, features)
    conditional, probability = _probabilities(rng, features, parent)

    lp, templates = PlantedLP(parent, probability), {}
    for node in range(len(parent)):
        if family[node] in templates:
            template = _vary(rng, features, templates[family[node]])
        else:
            widths = [len(lp.columns.of(ancestor)) for ancestor in lp.ancestors(node)[1:]]
            template = templates[family[node]] = _template(rng, features, widths)
        _add_node(lp, features, node, template)

    if "limited recourse" in features:
        for node in range(1, len(parent)):
            if rng.random() < 0.2 or conditional[node] <= RARE:
                limit_recourse(lp, rng, node)
    # A ray does not make an infeasible problem unbounded.
    if status == "unbounded" or (status == "infeasible" and rng.random() < 0.25):
        add_ray(lp, rng, "lags" in features)
    if status == "infeasible":
        add_contradiction(lp, rng, "lags" in features)
    return _tree(rng, features, status, lp, conditional, family)


def highs_can_judge(tree):
    """HiGHS's tolerances are absolute: it overlooks rare costs, and calls some scaled trees infeasible."""
    planted = tree.graph["planted"]
    return len(planted.x) > 0 and not planted.features & {"rare", "scaled"}


def _shape(rng, features):
    """Each node's parent, in breadth-first order, and its family: the nodes that share its pattern."""
    stages = rng.choice([1, 2, 3, 4, 5], p=[0.08, 0.3, 0.3, 0.2, 0.12])
    crowded_stage = rng.integers(1, stages) if "crowd" in features and stages > 1 else None
    parent, family, level = [-1], [0], [0]
    for stage in range(1, stages):
        start, branches = len(parent), rng.integers(1, 4) if len(parent) < BRANCHING_NODES else 1
        for node in level:
            crowd = stage == crowded_stage and node == level[0]
            count = rng.integers(node == level[0], branches + 2) if "uneven" in features else branches
            for _ in range(rng.integers(10, 41) if crowd else count):
                alone = "mixed shapes" in features and not crowd
                family.append(len(parent) if alone else start)
                parent.append(node)
        level = range(start, len(parent))
    return parent, family


def _probabilities(rng, features, parent):
    conditional, probability = np.ones(len(parent)), np.ones(len(parent))
    for node, count in Counter(parent[1:]).items():
        children = np.flatnonzero(np.array(parent) == node)
        shares = rng.uniform(0.2, 1, count) if rng.random() < 0.7 else np.ones(count)
        odd = [0.0] * ("zero probability" in features) + [RARE] * ("rare" in features)
        # One rare step on a path is enough: two would vanish in rounding.
        odd = [share for share in odd if rng.random() < 0.6 and probability[node] > RARE][: count - 1]
        shares[len(odd) :] *= (1 - sum(odd)) / shares[len(odd) :].sum()
        shares[: len(odd)] = odd
        conditional[children] = rng.permutation(shares)
        probability[children] = probability[node] * conditional[children]
    return conditional, probability


def _template(rng, features, ancestor_widths):
    columns = rng.integers(1, 8)
    rows = rng.integers(1, min(columns, 4) + 1)
    if "empty nodes" in features:
        rows, columns = (size * (rng.random() > 0.25) for size in (rows, columns))
    blocks = [entries(rng, (rows, columns), density=0.6)]
    for lag, width in enumerate(ancestor_widths, 1):
        reaches = lag == 1 or ("lags" in features and rng.random() < 0.6)
        blocks.append(entries(rng, (rows, width), density=0.4 * reaches))
    rows += 2 * ("duplicate rows" in features and rows > 0)

    decades = SCALE_DECADES * ("scaled" in features)
    row_units, column_units = (10 ** rng.uniform(-decades, decades, size) for size in (rows, columns))
    row_kinds = [EQUAL, EQUAL, *(kind for name in ROW_KINDS if name in features for kind in ROW_KINDS[name])]
    row_places = _places(rng, features, _draw(rng, row_kinds, rows), row_units)
    column_places = _places(rng, features, _column_kinds(rng, features, columns), column_units)
    return Template(np.hstack(blocks), _values(rng, features, column_places), column_places, row_places)


def _draw(rng, kinds, count):
    return np.array(kinds, float)[rng.integers(len(kinds), size=count)]


def _column_kinds(rng, features, count):
    return _draw(rng, [LOWER, LOWER, *(COLUMN_KINDS[name] for name in COLUMN_KINDS if name in features)], count)


def _places(rng, features, kind, unit):
    """Put some items at a bound, with a multiplier that pushes against it."""
    count = len(kind)
    room = kind * rng.uniform(0.5, 3, (count, 2))
    side = np.where(kind[:, 0] == kind[:, 1], rng.integers(2, size=count), kind.argmin(axis=1))
    active = (kind.max(axis=1) == 0) | (np.isfinite(kind.min(axis=1)) & (rng.random(count) < 0.45))
    room[active, side[active]] = 0
    pushes = active & (rng.random(count) >= 0.3 * ("degenerate" in features))
    return Places(kind, room, pushes * (1 - 2 * side) * rng.uniform(0.3, 2, count), unit)


def _values(rng, features, columns):
    """Values that put each lower bound at zero, unless bounds may be negative."""
    anywhere = rng.uniform(-4, 2, len(columns.kind))
    return np.where(np.isinf(columns.room[:, 0]) | ("negative bounds" in features), anywhere, columns.room[:, 0])


def _vary(rng, features, template):
    """A relative of the template. What is not random stays as it is, so that nodes can share it."""
    matrix, x, columns, rows = template
    if "random entries" in features:
        matrix = matrix * rng.uniform(0.7, 1.4, matrix.shape)
    if {"random rhs", "random costs"} <= features:
        rows = _places(rng, features, rows.kind, rows.unit)
    if {"random rhs", "random costs", "random bounds"} <= features:
        # Even which bounds are finite may differ between nodes of one pattern.
        kind = np.where(rng.random((len(x), 1)) < 0.2, _column_kinds(rng, features, len(x)), columns.kind)
        columns = _places(rng, features, kind, columns.unit)
        return Template(matrix, _values(rng, features, columns), columns, rows)
    if "random rhs" in features:
        step = rng.uniform(-0.5, 0.5, len(x)) * np.minimum(columns.room.min(axis=1), 2)
        x, columns = x + step, columns._replace(room=columns.room + np.outer(step, [1, -1]))
        rows = rows._replace(room=rows.room * rng.uniform(0.5, 2, rows.room.shape))
    if "random costs" in features:
        columns = columns._replace(multiplier=columns.multiplier * rng.uniform(0.5, 2, len(x)))
    if "random bounds" in features:
        columns = columns._replace(room=columns.room * rng.uniform(0.5, 2, columns.room.shape))
    return Template(matrix, x, columns, rows)


def _add_node(lp, features, node, template):
    def placed(places, value):
        lower, upper = value - places.room[:, 0], value + places.room[:, 1]
        lower[abs(lower) < ROUNDING] = 0
        return {
            "lower": lower,
            "upper": upper,
            "multiplier": lp.probability[node] * places.multiplier,
            "unit": places.unit,
        }

    block = template.matrix
    if "duplicate rows" in features and len(block):
        block = np.vstack([block, block[0], block[0] + 2 * block[-1]])
    lp.add_columns(node, value=template.x, **placed(template.columns, template.x))
    matrix = np.zeros((len(block), len(lp.columns)))
    matrix[:, np.concatenate([lp.columns.of(ancestor) for ancestor in lp.ancestors(node)])] = block
    lp.add_rows(node, matrix, **placed(template.rows, matrix @ lp.columns.value))


def _tree(rng, features, status, lp, conditional, family):
    """Scale the LP and cut it into nodes."""
    rows, columns = lp.rows, lp.columns
    sign = -1 if "max" in features else 1
    A, c = rows.unit[:, None] * lp.A / columns.unit, sign * lp.c / columns.unit
    constant = rng.normal() * ("constant" in features)
    tree, first_of_family = nx.DiGraph(sense="max" if sign < 0 else "min"), {}
    for node, probability in enumerate(lp.probability):
        i, j = rows.of(node), columns.of(node)
        blocks = [A[np.ix_(i, columns.of(ancestor))] for ancestor in lp.ancestors(node)]
        node_lp = NodeLP(
            c[j] / probability if probability else entries(rng, len(j)) / columns.unit[j],
            blocks[0],
            T={lag: block for lag, block in enumerate(blocks) if lag and block.any()},
            row_lower=(rows.lower * rows.unit)[i],
            row_upper=(rows.upper * rows.unit)[i],
            lower=(columns.lower * columns.unit)[j],
            upper=(columns.upper * columns.unit)[j],
            constant=constant,
        )
        tree.add_node(f"n{node}", lp=_share(node_lp, first_of_family.setdefault(family[node], node_lp)))
        if node:
            tree.add_edge(f"n{lp.parent[node]}", f"n{node}", probability=conditional[node])

    optimum = sign * lp.c @ columns.value + constant * lp.probability.sum()
    i, j = np.argsort(rows.node, kind="stable"), np.argsort(columns.node, kind="stable")
    tree.graph["planted"] = Planted(
        status,
        {"optimal": optimum, "infeasible": np.nan, "unbounded": -sign * np.inf}[status],
        (columns.value * columns.unit)[j],
        sign * (rows.multiplier / rows.unit)[i],
        sign * (columns.multiplier / columns.unit)[j],
        Units(rows.unit[i], columns.unit[j]),
        features,
    )
    return tree


def _share(lp, relative):
    """The same NodeLP, holding the relative's vectors wherever they are equal."""
    if (lp.rows, lp.columns) != (relative.rows, relative.columns):
        return lp
    fields = {name: getattr(lp, name) for name in NodeLP.__slots__}
    for names in (VECTORS[:1], VECTORS[1:3], VECTORS[3:]):  # bounds go in pairs, lest they cross
        if all(np.allclose(fields[name], getattr(relative, name), rtol=ROUNDING, atol=0) for name in names):
            fields |= {name: getattr(relative, name) for name in names}
    return NodeLP.assemble(*fields.values())
