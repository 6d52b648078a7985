"""A tree, and the flat forms in which people write it."""

import networkx as nx
import numpy as np
from scipy import sparse

import bqdask


def seasons(branching, goods=9, seed=0, gaps=0.0):
    """Goods are made on shared machines, bought or kept. `gaps` is the chance that a stock has no entry in T."""
    rng, eye = np.random.default_rng(seed), np.eye(goods)
    uses = np.tril(rng.uniform(1, 2, (goods, goods)) * (rng.random((goods, goods)) < 0.5)) + np.eye(goods, k=-1) + eye
    A = np.block([[eye, eye, -eye], [uses, 0 * eye, 0 * eye]])
    c = np.concatenate([rng.uniform(1, 2, goods), rng.uniform(5, 9, goods), np.full(goods, 0.125)])

    def lp(is_root):
        demand, kept = rng.uniform(1, 9, goods), rng.uniform(0.8, 1, goods) * (rng.random(goods) >= gaps)
        T = None if is_root else np.block([[0 * eye, 0 * eye, np.diag(kept)], [np.zeros((goods, 3 * goods))]])
        upper = np.append(demand, 5 * uses.sum(axis=1))
        return bqdask.NodeLP(c, A, T=T, row_lower=np.append(demand, np.full(goods, -np.inf)), row_upper=upper)

    tree, stage = nx.DiGraph(), [()]
    tree.add_node((), lp=lp(True))
    for count in branching:
        for parent in stage:
            for child, probability in enumerate(rng.dirichlet(np.full(count, 2.0))):
                tree.add_node((*parent, child), lp=lp(False))
                tree.add_edge(parent, (*parent, child), probability=probability)
        stage = [(*parent, child) for parent in stage for child in range(count)]
    return tree


def one_node(sense="min", **fields):
    tree = nx.DiGraph(sense=sense)
    tree.add_node(0, lp=bqdask.NodeLP(**fields))
    return tree


def with_copies(tree, ties):
    """Each scenario has its own copy of every node on its path, tied to the "first" copy or to the "previous" one."""
    form = bqdask.extensive_form(tree)
    flat, blocks, copies = form.tree, [], {}
    rows, columns, costs = [], [], []
    for leaf in np.flatnonzero(flat.is_leaf):
        path = [leaf]
        while path[0]:
            path.insert(0, flat.parent[path[0]])
        own_rows, own = (
            np.concatenate([np.arange(*start[node : node + 2]) for node in path])
            for start in (flat.row_start, flat.column_start)
        )
        for column in own:
            copies.setdefault(column, []).append(len(columns))
            columns.append(column)
        rows += list(own_rows)
        costs += [flat.probability[leaf] * flat.lp(node).c for node in path]
        blocks.append(form.A[own_rows][:, own])
    pairs = [(some[0 if ties == "first" else k - 1], some[k]) for some in copies.values() for k in range(1, len(some))]
    where = np.arange(len(pairs)).repeat(2), np.ravel(pairs)
    tying = sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), where), (len(pairs), len(columns)))
    return one_node(
        form.sense,
        c=np.concatenate(costs),
        A=sparse.vstack([sparse.block_diag(blocks), tying]),
        row_lower=np.append(form.row_lower[rows], np.zeros(len(pairs))),
        row_upper=np.append(form.row_upper[rows], np.zeros(len(pairs))),
        lower=form.lower[columns],
        upper=form.upper[columns],
    )


def changed(tree, **changes):
    tree.nodes[0]["lp"] = tree.nodes[0]["lp"].replace(**changes)
    return tree
