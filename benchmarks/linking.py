"""Models with rows across scenarios."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy import sparse

import bqdask


def rows_across(rows: int = 300, scenarios: int = 200, products: int = 20, seed: int = 0) -> nx.DiGraph:
    """Two-stage supply, with many bounds on expected shortfalls that share their columns."""
    rng, n, tree = np.random.default_rng(seed), products, nx.DiGraph()
    eye, inf = sparse.eye(n), np.full(n, np.inf)
    tree.add_node("root", lp=bqdask.NodeLP(np.ones(n)))
    leaf = bqdask.NodeLP(
        np.r_[np.full(n, 0.5), rng.uniform(2, 5, n)],
        sparse.bmat([[eye, eye], [eye, None]]),
        T=sparse.vstack([sparse.csr_matrix((n, n)), -eye]),
        row_upper=np.r_[inf, np.zeros(n)],
        column_names=[f"{kind}{j}" for kind in ("made", "shed") for j in range(n)],
    )
    for s in range(scenarios):
        tree.add_node(s, lp=leaf.replace(row_lower=np.r_[rng.uniform(0, 10, n), -inf]))
        tree.add_edge("root", s, probability=1 / scenarios)
    for k in range(rows):
        terms = {f"shed{j}": float(rng.uniform(0.5, 1.5)) for j in rng.choice(n, 2, replace=False)}
        bqdask.bound_expectation(tree, f"e{k}", terms, upper=float(rng.uniform(0.3, 1)))
    return tree


def alm(
    branching: Sequence[int] = (10, 10, 10, 10), cvar: float | None = 0.15, mean: float | None = None, seed: int = 0
) -> nx.DiGraph:
    """Assets and liabilities: the most expected wealth under a limit on the loss's CVaR, and maybe a least mean."""
    assets, level, wealth = 10, 0.95, 1.0
    rng = np.random.default_rng(seed)
    n, fee, depth = assets, 0.003, len(branching)
    sigma = np.linspace(0.005, 0.22, n)
    mu = 0.015 + 0.3 * sigma
    chol = np.linalg.cholesky(0.4 + 0.6 * np.eye(n))
    names = [f"{kind}{i}" for kind in ("hold", "buy", "sell") for i in range(n)]
    one, eye = np.ones((1, n)), np.eye(n)
    trade = np.block([[eye, -eye, eye], [0 * one, -(1 + fee) * one, (1 - fee) * one]])  # holdings, cash
    share = np.c_[(eye - 0.4)[1:], np.zeros((n - 1, 2 * n))]  # at most 40% in a risky asset
    A = np.vstack([trade, share])

    def rows(cash):
        b = np.r_[np.zeros(n), cash]
        return {"row_lower": np.r_[b, np.full(n - 1, -np.inf)], "row_upper": np.r_[b, np.zeros(n - 1)]}

    tree = nx.DiGraph(sense="max")
    tree.add_node(
        0,
        lp=bqdask.NodeLP(
            np.r_[np.zeros(3 * n), 0.0],
            np.c_[A, np.zeros(2 * n)],
            **rows(-wealth),
            lower=[0] * 3 * n + [None],
            column_names=[*names, "var"],
        ),
    )
    inner = bqdask.NodeLP(np.zeros(3 * n), A, **rows(0), column_names=names)
    leaf = bqdask.NodeLP(
        [1, 0],
        [[1, 0], [1, 1]],
        row_lower=[0, wealth],
        row_upper=[0, np.inf],
        lower=[None, 0],
        column_names=["wealth", "excess"],
    )
    var = sparse.csr_matrix(([1.0], ([1], [3 * n])), shape=(2, 3 * n + 1))
    front = [0]
    for stage, children in enumerate(branching, 1):
        after = []
        for parent in front:
            z = rng.standard_normal((children, n))
            z = (z - z.mean(0)) / z.std(0)
            for gross in np.exp(mu - sigma**2 / 2 + sigma * (z @ chol.T)):
                due = wealth * 0.03 * rng.lognormal(0, 0.2)
                T = np.zeros((2 * n if stage < depth else 2, 3 * n + (stage == 1)))
                if stage < depth:
                    T[range(n), range(n)] = -gross
                    lp = inner.replace(T=T, **rows(due))
                else:
                    T[0, :n] = -gross
                    lp = leaf.replace(T={1: T, depth: var}, row_lower=[-due, wealth], row_upper=[-due, np.inf])
                after.append(len(tree))
                tree.add_node(after[-1], lp=lp)
                tree.add_edge(parent, after[-1], probability=1 / children)
        front = after
    if cvar is not None:
        bqdask.bound_expectation(tree, "cvar", {"var": 1, "excess": 1 / (1 - level)}, upper=cvar * wealth)
    if mean is not None:
        bqdask.bound_expectation(tree, "mean", {"wealth": 1}, lower=mean * wealth)
    return tree


GENERATORS = {
    "rows-across": rows_across,
    "eight-rows": lambda scenarios: rows_across(8, scenarios),
    "alm": lambda children: alm((children,) * 4, mean=1.0),
}
