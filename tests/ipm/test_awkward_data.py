"""Public problems, rewritten in ways that keep their optimum but make their numbers hard.

`python -m tests.ipm.test_awkward_data` writes 1e8 to 1e12 for "no limit" in every small public LP and QP.
"""

import sys
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import bqdask
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.instances import FAULTS, error, manifest, needs_faults, needs_instances, read
from tests.quadratic import references

pytestmark = needs_instances

PROBLEMS = "adlittle", "e226", "perold", "stair", "fxm2_6", "sgpf5y3"
CYCLE = -5.2263930249


def other_units(lp):
    rng = np.random.default_rng(0)
    row, column = (10 ** rng.uniform(-4, 4, size) for size in (lp.rows, lp.columns))
    A = sparse.diags_array(row) @ lp.A @ sparse.diags_array(column)
    bounds = {"lower": lp.lower / column, "upper": lp.upper / column}
    return lp.replace(c=lp.c * column, A=A, row_lower=lp.row_lower * row, row_upper=lp.row_upper * row, **bounds)


def far_bounds(lp, limit=1e11):
    return lp.replace(lower=np.maximum(lp.lower, -limit), upper=np.minimum(lp.upper, limit))


def faults_with_far_bounds(tree, limit, optimum):
    tree = tree.copy()
    for node, lp in tree.nodes(data="lp"):
        tree.nodes[node]["lp"] = far_bounds(lp, limit)
    result = bqdask.solve(tree)
    faults = result_faults(tree, result) + ["more than one run"] * (len(result.history) > result.iterations + 1)
    binds = np.any(abs(result.x.flat) >= limit * (1 - 1e-6))
    return faults + [f"the optimum is {result.objective}"] * (not binds and not error(result.objective, optimum) < 1e-6)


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
    form = bqdask.extensive_form(bqdask.read_smps(FAULTS / "cycle.mps.gz") if name == "cycle" else read(name))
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


@needs_faults
@pytest.mark.parametrize("limit", [1e8, 1e9, 1e12])
def test_no_limit_does_not_set_the_scale_of_a_problem_without_right_hand_sides(limit):
    assert faults_with_far_bounds(bqdask.read_smps(FAULTS / "cycle.mps.gz"), limit, CYCLE) == []


@needs_faults
@pytest.mark.parametrize("rewrite", [far_rows, noisy_zeros])
def test_nor_do_far_rows_or_rounding_noise(rewrite):
    result = bqdask.solve(rewritten("cycle", rewrite))
    assert (result.status, result.objective) == ("optimal", pytest.approx(CYCLE))


@pytest.mark.parametrize("name", ["etamacro", "pltexpA3_6"])
def test_postsolve_leaves_no_rounding_error_to_press_on_a_far_bound(name):
    assert faults_with_far_bounds(read(name), 1e10, manifest()[name]["objective"]) == []


@pytest.mark.parametrize("name", PROBLEMS)
def test_asking_for_a_little_better_than_the_optimum_is_infeasible(name):
    optimum = float(manifest()[name]["objective"])
    tree = rewritten(name, lambda lp: with_rows(lp, lp.c[None], [optimum - lp.constant - 1e-3 * abs(optimum)]))
    result = bqdask.solve(tree)
    assert result.status == "infeasible"
    assert result_faults(tree, result) == []
    proved = max(line.number for line in result.history if line.phase == "optimize")
    assert proved <= 2 * bqdask.solve(rewritten(name, lambda lp: lp)).iterations


@pytest.mark.parametrize(("name", "sample"), [("sgpf5y3", 5), ("lsw-20term", 30), ("lsw-storm", 20)])
def test_a_root_fixed_just_off_a_vertex_solves(name, sample):
    decision = np.mean([bqdask.solve(read(name, sample=sample, seed=seed)).x[0] for seed in (1, 3)], axis=0)
    tree = read(name, sample=2 * sample, seed=9)
    tree.nodes[0]["lp"] = tree.nodes[0]["lp"].replace(lower=decision, upper=decision, row_lower=None, row_upper=None)
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert error(result.objective, solve_with_highs(tree).objective) < 1e-6


def public_problems():
    yield "cycle", bqdask.read_smps(FAULTS / "cycle.mps.gz"), CYCLE
    for name, row in manifest("small").items():
        if row["status"] == "optimal":
            yield name, read(name), row["objective"]
    for name, optimum in references.manifest().items():
        yield name, bqdask.read_smps(references.FOLDER / f"{name}.QPS"), optimum


def main():
    warnings.simplefilter("ignore", bqdask.InputWarning)
    failures = cases = 0
    for name, tree, optimum in public_problems():
        for limit in (1e8, 1e9, 1e10, 1e11, 1e12):
            cases += 1
            if faults := faults_with_far_bounds(tree, limit, optimum):
                failures += 1
                print(f"{name} within {limit:g}: {'; '.join(faults)}", flush=True)
    print(f"{failures} of {cases} cases failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
