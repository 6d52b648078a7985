"""Models as people write them today, read in place from BQDASK_MODELS or ../shared/models."""

import csv
import os
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import bqdask

FOLDER = Path(os.environ.get("BQDASK_MODELS", Path(__file__).parents[2] / "shared" / "models"))
PRESENT = (FOLDER / "manifest.tsv").exists()

needs_models = pytest.mark.skipif(not PRESENT, reason=f"the energy models are not in {FOLDER}")


def manifest():
    if not PRESENT:
        return {}
    with open(FOLDER / "manifest.tsv", newline="") as file:
        return {row["name"]: row for row in csv.DictReader(file, delimiter="\t")}


def read(name):
    """The tree of an extensive form whose rows and columns are marked with their nodes."""
    with np.load(FOLDER / f"{name}.npz") as file:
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


def as_one_node(tree):
    """The same problem, as a user who has only its extensive form would give it."""
    form = bqdask.extensive_form(tree)
    fields = {field: getattr(form, field) for field in ("row_lower", "row_upper", "lower", "upper", "constant")}
    flat = nx.DiGraph(sense=form.sense)
    flat.add_node(0, lp=bqdask.NodeLP(form.c, form.A, **fields))
    return flat
