"""Models as people write them today, read in place from BQDASK_MODELS or ../shared/models."""

import csv
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

import bqdask

FOLDER = Path(os.environ.get("BQDASK_MODELS", Path(__file__).parents[2] / "shared" / "models"))
PRESENT = (FOLDER / "manifest.tsv").exists()
FRAMEWORKS = FOLDER.parent / "frameworks"  # flat LPs of energy planning, in the same format
ORDERS = "by scenario", "by variable", "shuffled"

needs_models = pytest.mark.skipif(not PRESENT, reason=f"the energy models are not in {FOLDER}")
needs_frameworks = pytest.mark.skipif(not FRAMEWORKS.exists(), reason=f"the frameworks' LPs are not in {FRAMEWORKS}")


def manifest(folder=FOLDER):
    if not (folder / "manifest.tsv").exists():
        return {}
    with open(folder / "manifest.tsv", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}


def read(name, folder=FOLDER):
    """The tree of an extensive form whose rows and columns are marked with their nodes."""
    with np.load(folder / f"{name}.npz") as file:
        form = dict(file)
    A = sparse.csr_array((form["data"], form["indices"], form["indptr"]), (len(form["row_node"]), len(form["c"])))
    parent, probability, tree = form["parent"], form["probability"], nx.DiGraph()
    rows, columns = (
        np.split(owner.argsort(kind="stable"), np.bincount(owner, minlength=len(parent)).cumsum()[:-1])
        for owner in (form["row_node"], form["column_node"])
    )
    for node in range(len(parent)):
        lineage = [node]
        while lineage[-1]:
            lineage.append(parent[lineage[-1]])
        own_rows = A[rows[node]]
        own, *linked = (own_rows[:, columns[ancestor]] for ancestor in lineage)
        bounds = {side: form[side][columns[node]] for side in ("lower", "upper")}
        bounds |= {side: form[side][rows[node]] for side in ("row_lower", "row_upper")}
        lp = bqdask.NodeLP(form["c"][columns[node]] / probability[node], own, T=dict(enumerate(linked, 1)), **bounds)
        tree.add_node(node, lp=lp)
        if node:
            tree.add_edge(int(parent[node]), node, probability=probability[node] / probability[parent[node]])
    return tree


def as_one_node(tree, order="by stage"):
    """The same problem, as a user who has only its extensive form would give it."""
    form, flat = bqdask.extensive_form(tree), nx.DiGraph()
    rows, columns = (_ordered(form.tree, start, order) for start in (form.tree.row_start, form.tree.column_start))
    bounds = {"lower": form.lower[columns], "upper": form.upper[columns]}
    sides = {"row_lower": form.row_lower[rows], "row_upper": form.row_upper[rows]}
    flat.add_node(
        0,
        lp=bqdask.NodeLP(
            form.c[columns],
            form.A[rows][:, columns],
            constant=form.constant,
            Q=form.Q[columns][:, columns],
            **bounds,
            **sides,
        ),
    )
    flat.graph["sense"] = form.sense
    return flat


def _ordered(tree, start, order):
    if order == "shuffled":
        return np.random.default_rng(0).permutation(start[-1])
    node = np.arange(len(tree.nodes)).repeat(np.diff(start))
    if order == "by variable":
        return np.lexsort((np.arange(start[-1]) - start[node], tree.stage[node]))
    if order == "by scenario":  # depth first
        graph = sparse.csr_array(
            (np.ones(len(tree.nodes) - 1), (tree.parent[1:], np.arange(1, len(tree.nodes)))), [len(tree.nodes)] * 2
        )
        return depth_first_order(graph, 0)[0].argsort()[node].argsort(kind="stable")
    return np.arange(start[-1])
