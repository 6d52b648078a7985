"""The definitions, written out node by node for HiGHS. They share no code with bqdask.analysis."""

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from bqdask import NodeLP
from tests.highs import solve_with_highs


def production_tree(seed, branching=None, *, recourse=True, uneven=False):
    """Like stages with all kinds of random data. With `recourse`, a penalty makes every decision feasible."""
    rng = np.random.default_rng(seed)
    branching = branching or rng.integers(2, 4, rng.integers(1, 4)).tolist()
    sign = rng.choice([1, -1])
    masks = rng.random((len(branching) + 1, 3, 2, 3)) < 0.7

    def lp(stage):
        A, *links = masks[stage] * rng.uniform(0.5, 1.5, (3, 2, 3))
        demand = rng.uniform(2, 6, 2)
        return NodeLP(
            sign * np.append(rng.uniform(-1, 3, 3), rng.uniform(4, 9, 4)),
            np.hstack([A, np.eye(2), -np.eye(2)]),
            T={lag: np.hstack([links[lag - 1], np.zeros((2, 4))]) for lag in (1, 2) if lag <= stage},
            row_lower=demand,
            row_upper=demand + np.array([0, 2]),
            upper=np.append(np.full(3, 5.0), np.full(4, np.inf if recourse else 3.0)),
            constant=rng.normal(),
        )

    tree, level = nx.DiGraph(sense="min" if sign > 0 else "max"), ["root"]
    tree.add_node("root", lp=lp(0))
    for stage, count in enumerate(branching, 1):
        parents, level = level, []
        for parent in parents:
            children = rng.integers(0, count + 1) if uneven and parent != parents[0] else count
            for number, chance in enumerate(rng.dirichlet(np.full(children, 3))):
                level.append(f"{parent}/{number}")
                tree.add_node(level[-1], lp=lp(stage))
                tree.add_edge(parent, level[-1], probability=chance)
    return tree


def root_of(tree):
    return next(node for node, parents in tree.in_degree if not parents)


def scenarios(tree):
    """Each path from the root to a leaf, with its probability."""
    for leaf, path in nx.shortest_path(tree, root_of(tree)).items():
        if not tree.out_degree(leaf):
            yield path, np.prod([tree.edges[edge]["probability"] for edge in nx.utils.pairwise(path)])


def chain(lps, sense):
    tree = nx.path_graph(len(lps), nx.DiGraph)
    tree.graph["sense"] = sense
    nx.set_node_attributes(tree, dict(enumerate(lps)), "lp")
    return tree


def optimum(tree):
    """Infinitely bad if infeasible, and infinitely good if unbounded."""
    found, sign = solve_with_highs(tree, presolve="off"), 1 if tree.graph.get("sense", "min") == "min" else -1
    if found.status in ("optimal", "empty"):
        return found.objective
    return {"infeasible": sign * np.inf, "unbounded": -sign * np.inf}[found.status]


def wait_and_see(tree):
    return sum(
        chance * optimum(chain([tree.nodes[node]["lp"] for node in path], tree.graph["sense"]))
        for path, chance in scenarios(tree)
        if chance
    )


def mean_value_chain(tree):
    paths, chances = zip(*scenarios(tree), strict=True)

    def mean_lp(nodes):
        def mean(read):
            return sum(p * read(tree.nodes[node]["lp"]) for node, p in zip(nodes, chances, strict=True))

        names = ("c", "lower", "upper", "row_lower", "row_upper", "constant")
        return NodeLP(
            A=mean(lambda lp: lp.A),
            T={lag: mean(lambda lp, lag=lag: lp.T[lag]) for lag in tree.nodes[nodes[0]]["lp"].T},
            **{name: mean(lambda lp, name=name: getattr(lp, name)) for name in names},
        )

    return chain(list(map(mean_lp, zip(*paths, strict=True))), tree.graph["sense"])


def following(tree, plan):
    """The tree with the nodes of stage t fixed at `plan[t]`."""
    fixed = tree.copy()
    for node, stage in nx.shortest_path_length(tree, root_of(tree)).items():
        if stage < len(plan):
            x = list(plan[stage].values())
            fixed.nodes[node]["lp"] = tree.nodes[node]["lp"].replace(lower=x, upper=x)
    return fixed


def risk_averse_optimum(tree, weight, level, nested):
    """One dense LP. An expression is a vector of coefficients, whose last entry is the constant."""
    sign, root = 1 if tree.graph["sense"] == "min" else -1, root_of(tree)
    lps = dict(tree.nodes(data="lp"))
    units = np.eye(sum(lp.columns + 2 for lp in lps.values()) + 1)
    one, bounds, at_most_zero = units[-1], [], []

    def variable(lower=-np.inf, upper=np.inf):
        bounds.append((lower, upper))
        return units[len(bounds) - 1]

    x = {node: np.reshape(list(map(variable, lp.lower, lp.upper)), (-1, len(one))) for node, lp in lps.items()}
    loss = {node: sign * (lp.c @ x[node] + lp.constant * one) for node, lp in lps.items()}
    for node, path in nx.shortest_path(tree, root).items():
        lp = lps[node]
        rows = lp.A @ x[node] + sum(T @ x[path[-1 - lag]] for lag, T in lp.T.items())
        for row, lower, upper in zip(rows, lp.row_lower, lp.row_upper, strict=True):
            at_most_zero += [lower * one - row] if np.isfinite(lower) else []
            at_most_zero += [row - upper * one] if np.isfinite(upper) else []

    def measure(outcomes):
        threshold = variable()
        value = weight * threshold
        for outcome, chance in outcomes:
            excess = variable(lower=0)
            at_most_zero.append(outcome - threshold - excess)
            value = value + chance * ((1 - weight) * outcome + weight / (1 - level) * excess)
        return value

    def to_go(node):
        children = [(to_go(child), edge["probability"]) for child, edge in tree[node].items()]
        return loss[node] + (measure(children) if children else 0)

    totals = [(sum(loss[node] for node in path), chance) for path, chance in scenarios(tree)]
    objective = to_go(root) if nested else measure(totals)
    rows, used = np.reshape(at_most_zero, (-1, len(one))), len(bounds)
    found = linprog(objective[:used], rows[:, :used], -rows[:, -1], bounds=bounds, method="highs")
    assert found.status in (0, 3), found.message
    return sign * (found.fun + objective[-1] if found.success else -np.inf)
