"""Public problems, rewritten in ways that keep their optimum but make their numbers hard."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import bqdask
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.instances import error, manifest, needs_instances, read

pytestmark = needs_instances

PROBLEMS = "adlittle", "e226", "perold", "stair", "fxm2_6", "sgpf5y3"


def other_units(lp):
    rng = np.random.default_rng(0)
    row, column = (10 ** rng.uniform(-4, 4, size) for size in (lp.rows, lp.columns))
    A = sparse.diags_array(row) @ lp.A @ sparse.diags_array(column)
    bounds = {"lower": lp.lower / column, "upper": lp.upper / column}
    return lp.replace(c=lp.c * column, A=A, row_lower=lp.row_lower * row, row_upper=lp.row_upper * row, **bounds)


def far_bounds(lp):
    return lp.replace(lower=np.maximum(lp.lower, -1e11), upper=np.minimum(lp.upper, 1e11))


def with_rows(lp, A, upper):
    row_lower, row_upper = np.r_[lp.row_lower, np.full(len(upper), -np.inf)], np.r_[lp.row_upper, upper]
    return lp.replace(A=sparse.vstack([lp.A, A]), row_lower=row_lower, row_upper=row_upper)


def far_rows(lp):
    return with_rows(lp, sparse.eye_array(lp.columns) + sparse.eye_array(lp.columns, k=1), np.full(lp.columns, 1e11))


def noisy_zeros(lp):
    noise = 1e-17 * sparse.random_array(lp.A.shape, density=0.2 * lp.A.nnz / lp.rows / lp.columns, rng=0)
    sides = {name: np.where(getattr(lp, name) == 0, -1e-17, getattr(lp, name)) for name in ("row_lower", "row_upper")}
    return lp.replace(A=lp.A + noise, c=np.where(lp.c == 0, 1e-18, lp.c), **sides)


def huge_penalties(lp):
    identity, more = sparse.eye_array(lp.rows), np.ones(2 * lp.rows)
    bounds = {"lower": np.r_[lp.lower, 0 * more], "upper": np.r_[lp.upper, np.inf * more]}
    return lp.replace(A=sparse.hstack([lp.A, identity, -identity]), c=np.r_[lp.c, 1e9 * more], **bounds)


def rewritten(name, rewrite):
    form = bqdask.extensive_form(read(name))
    fields = {field: getattr(form, field) for field in ("row_lower", "row_upper", "lower", "upper", "constant")}
    tree = nx.DiGraph()
    tree.add_node(0, lp=rewrite(bqdask.NodeLP(form.c, form.A, **fields)))
    return tree


@pytest.mark.parametrize("rewrite", [other_units, far_bounds, far_rows, noisy_zeros, huge_penalties])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_optimum_survives(name, rewrite):
    result = bqdask.solve(rewritten(name, rewrite))
    assert result.status == "optimal"
    assert error(result.objective, manifest()[name]["objective"]) < 1e-6


@pytest.mark.parametrize("name", PROBLEMS)
def test_asking_for_a_little_better_than_the_optimum_is_infeasible(name):
    optimum = float(manifest()[name]["objective"])
    tree = rewritten(name, lambda lp: with_rows(lp, lp.c[None], [optimum - lp.constant - 1e-3 * abs(optimum)]))
    result = bqdask.solve(tree)
    assert result.status == "infeasible"
    assert result_faults(tree, result) == []


@pytest.mark.parametrize(("name", "sample"), [("sgpf5y3", 5), ("lsw-20term", 30), ("lsw-storm", 20)])
def test_a_root_fixed_just_off_a_vertex_solves(name, sample):
    decision = np.mean([bqdask.solve(read(name, sample=sample, seed=seed)).x[0] for seed in (1, 3)], axis=0)
    tree = read(name, sample=2 * sample, seed=9)
    tree.nodes[0]["lp"] = tree.nodes[0]["lp"].replace(lower=decision, upper=decision, row_lower=None, row_upper=None)
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert error(result.objective, solve_with_highs(tree).objective) < 1e-6
