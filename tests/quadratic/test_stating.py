"""Quadratic costs in arrays, files and other libraries' models, and in the analyses."""

import pickle

import highspy
import linopy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from mpisppy.tests.examples import aircond
from mpisppy.utils.sputils import create_EF
from scipy import sparse

import bqdask
from bqdask import InputError, ModelError, NodeLP
from graphs import control, portfolio
from tests.bridges.test_pypsa_networks import optimized_twice, stochastic, triangle
from tests.builders.pyomo.test_mpisppy_models import AIRCOND, names
from tests.quadratic.references import assert_solves

NAMES = ["a", "b", "c"]
COVARIANCE = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, -1.0], [0.0, -1.0, 1.0]])


def under_a_root(Q, sense="min", columns=3):
    leaf = NodeLP(
        np.ones(columns), T=np.ones(3), row_lower=[1.0], upper=1.0, Q=Q, column_names=NAMES * (columns == 3) or None
    )
    return bqdask.tree_from_outcomes(NodeLP(np.ones(3), upper=1.0), [{"leaf": (1.0, leaf)}], sense=sense)


def test_q_is_dense_sparse_a_diagonal_or_labelled_and_is_shared():
    lp = NodeLP([1.0, 2.0, 3.0], Q=COVARIANCE, column_names=NAMES)
    shuffled = pd.DataFrame(COVARIANCE, NAMES, NAMES).loc[["c", "a", "b"], ["b", "a", "c"]]
    for same in sparse.dok_array(COVARIANCE), shuffled, {(0, 0): COVARIANCE}:
        assert lp.replace(Q=same).Q is lp.replace(upper=1.0).Q is lp.Q
    for diagonal in [1, 0, 2], pd.Series({"c": 2, "a": 1, "b": 0}):
        assert lp.replace(Q=diagonal).Q.toarray().tolist() == np.diag([1, 0, 2]).tolist()
    assert lp.replace(Q=None).Q.nnz == 0
    assert (pickle.loads(pickle.dumps(lp)).Q != lp.Q).nnz == 0


@pytest.mark.parametrize(
    ("Q", "sense", "fault"),
    [
        (np.triu(COVARIANCE), "min", "Q is not symmetric: it has 1 against 0 for the columns 'a' and 'b'"),
        ([1.0, -1e-3, 1.0], "min", "not convex for the sense 'min'.*column 'b'"),
        ([[1, 0, 0], [0, 1, 1.001], [0, 1.001, 1]], "min", "not convex.*column '[bc]'"),
        ([[1e8, 0, 0], [0, 0, 1e-2], [0, 1e-2, 1]], "min", "not convex.*column '[bc]'"),
        (COVARIANCE, "max", "not convex for the sense 'max'.*negative semidefinite"),
        ([1.0, np.nan, 1.0], "min", "Q is nan for the columns 'b' and 'b'"),
        ([1.0, 1.0], "min", r"Q has shape \(2, 2\), but the columns need \(3, 3\)"),
        ({(0, 2): COVARIANCE}, "min", r"Q\[0, 2\] reaches past the root"),
    ],
)
def test_a_faulty_q_is_refused_with_its_node_and_column(Q, sense, fault):
    with pytest.raises(ModelError, match=f"node 'root/leaf': .*{fault}"):
        bqdask.solve(under_a_root(Q, sense))


@pytest.mark.parametrize("columns", [30, 400])
def test_rounding_in_a_singular_covariance_is_no_fault_but_a_negative_direction_is(columns):
    history = np.random.default_rng(0).normal(size=(10, columns))
    rounded = np.cov(history.T).round(6) + np.triu(np.full((columns, columns), 1e-13))
    assert np.linalg.eigvalsh(rounded)[0] < -1e-7
    assert bqdask.solve(under_a_root(rounded, columns=columns)).status == "optimal"
    with pytest.raises(ModelError, match="not convex"):
        bqdask.solve(under_a_root(rounded - 0.01 * np.eye(columns), columns=columns))


def test_a_product_with_the_parent_is_convex_only_with_the_parents_own_cost():
    tree = under_a_root({(0, 0): COVARIANCE, (0, 1): -COVARIANCE})
    with pytest.raises(ModelError, match="not convex"):
        bqdask.solve(tree)
    tree.nodes["root"]["lp"] = tree.nodes["root"]["lp"].replace(Q=COVARIANCE)
    assert_solves(tree)


HEAD = "NAME Q\nROWS\n N COST\n G R\nCOLUMNS\n X COST -1 R 1\n Y COST -2 R 1\nRHS\n B R 1\n"


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n X X 2\n X Y 1\n Y Y 4",
        "QUADOBJ\n X X 2\n Y X 1 Y 4",
        "QSECTION COST\n X X 2\n Y X 1\n Y Y 4",
        "QMATRIX\n X X 2\n X Y 1\n Y X 1\n Y Y 4",
    ],
)
def test_each_section_states_the_same_q(section, tmp_path):
    (path := tmp_path / "small.qps").write_text(f"{HEAD}{section}\nENDATA\n")
    assert bqdask.read_smps(path).nodes[0]["lp"].Q.toarray().tolist() == [[2, 1], [1, 4]]


@pytest.mark.parametrize(
    ("section", "fault"),
    [
        ("QUADOBJ\n X Y 1\n Y X 1", "line 12: .*Y and X is in both triangles, which is ambiguous"),
        ("QUADOBJ\n X Y 1\n X Y 1", "line 12: .*X and Y is given twice"),
        ("QMATRIX\n X X 2\n X Y 1", "line 12: .*X and Y differs from its mirror image, or has none"),
        ("QUADOBJ\n X Z 1", "line 11: there is no column Z"),
        ("QSECTION R\n X X 1", "quadratic constraints are not supported, and QSECTION R"),
        ("QCMATRIX R\n X X 1", "quadratic constraints are not supported, and QCMATRIX R"),
        ("QCMATRIX COST\n X X 1", "line 10: QCMATRIX is ambiguous on the objective, since writers disagree.*/ 2"),
        ("QCMATRIX\n X X 1", "QCMATRIX must name its row"),
        ("QSECTION COSTS\n X X 1", r"row COSTS is not in the ROWS section \(did you mean COST"),
    ],
)
def test_a_faulty_section_is_refused_with_its_line(section, fault, tmp_path):
    (path := tmp_path / "small.qps").write_text(f"{HEAD}{section}\nENDATA\n")
    with pytest.raises(InputError, match=fault):
        bqdask.read_smps(path)


@pytest.mark.parametrize("example", [portfolio, control])
def test_written_files_have_the_same_optimum_for_us_and_for_highs(example, tmp_path):
    tree = example.build(2)
    expected = pytest.approx(bqdask.solve(tree).objective, rel=1e-6)
    bqdask.write_mps(tree, flat := tmp_path / "flat.mps")
    for path in flat, bqdask.write_smps(tree, tmp_path / "tree"):
        assert bqdask.solve(bqdask.read_smps(path)).objective == expected
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(flat))
    read, form = highs.getModel().hessian_, bqdask.extensive_form(tree)
    lower = sparse.csc_array((read.value_, read.index_, read.start_), form.Q.shape)
    assert abs(lower - sparse.tril(form.Q)).max() < 1e-12


def test_smps_cannot_hold_a_random_q(tmp_path):
    tree = portfolio.build(2)
    tree.nodes["root/1"]["lp"] = tree.nodes["root/1"]["lp"].replace(Q=1.0)
    with pytest.raises(ModelError, match="'root/1' has another Q"):
        bqdask.write_smps(tree, tmp_path / "tree")


def test_a_pyomo_objective_may_hold_the_parents_variables():
    def rule(stage, need, parent):
        model = pyo.ConcreteModel()
        model.make = pyo.Var(bounds=(need, None))
        model.cost = pyo.Objective(expr=model.make + (1.5 * (model.make - parent.make - 1) ** 2 if parent else 0))
        return model

    def lp(need):
        return NodeLP(
            [-2.0, 3.0],
            [[0, -1]],
            T=[[1, 0]],
            b=[0],
            lower=[need, None],
            constant=1.5,
            Q=bqdask.cost_of_change([3.0, 0]),
        )

    tree = bqdask.tree_from_pyomo(bqdask.tree_from_outcomes(0, [[(0.4, 2), (0.6, 7)]] * 2), rule)
    same = bqdask.tree_from_outcomes(NodeLP([1.0, 0.0]), [[(0.4, lp(2)), (0.6, lp(7))]] * 2)
    assert assert_solves(tree).objective == pytest.approx(bqdask.solve(same).objective)


def test_aircond_with_a_quadratic_shortage_matches_the_extensive_form():
    arguments = names(12), aircond.scenario_creator, AIRCOND | {"QuadShortCoeff": 0.3, "sigma_dev": 80}
    tree, whole = bqdask.tree_from_mpisppy(*arguments), create_EF(*arguments, suppress_warnings=True)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(whole))
    assert bqdask.extensive_form(tree).Q.nnz
    assert assert_solves(tree).objective == pytest.approx(pyo.value(whole.EF_Obj), rel=1e-6)


@pytest.mark.parametrize("joins_scenarios", [False, True])
def test_a_linopy_objective_may_hold_any_products(joins_scenarios):
    def model():
        made, demand = linopy.Model(), pd.Series({"low": 2.0, "high": 6.0}).rename_axis("scenario")
        stock, rush = (
            made.add_variables(lower=0, name="stock"),
            made.add_variables(0, coords=[demand.index], name="rush"),
        )
        made.add_constraints(stock + rush >= demand, name="demand")
        low, high = (rush.sel(scenario=name, drop=True) for name in ("low", "high"))
        cost = (rush * rush - rush * stock).sum() + 0.5 * stock * stock + 3 * stock
        made.add_objective(cost + low * low - 2 * low * high + high * high if joins_scenarios else cost)
        return made

    ours, theirs = model(), model()
    assert len(bqdask.solve_linopy(ours).tree.nodes) == (1 if joins_scenarios else 3)
    theirs.solve("highs", log_to_console=False)
    assert ours.objective.value == pytest.approx(theirs.objective.value, rel=1e-6)
    assert ours.constraints["demand"].dual.values == pytest.approx(theirs.constraints["demand"].dual.values, abs=1e-4)


@pytest.mark.parametrize("build", [triangle, stochastic])
def test_pypsas_quadratic_marginal_cost_comes_through(build):
    def curved():
        network = build()
        network.generators["marginal_cost_quadratic"] = 0.2
        return network

    optimized_twice(curved)


def test_the_analyses_count_the_quadratic_cost(tmp_path):
    # Guess a demand of 1 or 5, and pay the square of the miss: its variance is 4.
    miss = NodeLP([0.0], [[1.0]], b=[1.0], Q=bqdask.cost_of_change([2.0]))
    tree = bqdask.tree_from_outcomes(NodeLP([0.0]), [[(0.5, miss), (0.5, miss.replace(b=[5.0]))]])
    result = bqdask.solve(tree)
    assert result.scenario_costs()["cost"].tolist() == pytest.approx([4, 4], rel=1e-4)
    found = bqdask.analyze(tree)
    assert (found.evpi, found.vss) == pytest.approx((4, 0), abs=1e-5)
    assert bqdask.evaluate(tree, [2.0]).mean == pytest.approx(5)
    bounds = bqdask.estimate(bqdask.load_smps(bqdask.write_smps(tree, tmp_path / "guess")), sample=20)
    assert (bounds.lower.mean, bounds.upper.mean) == pytest.approx((4, 4), rel=1e-4)
    bqdask.write_report(result, tmp_path / "report.html")
    for nested in False, True:
        with pytest.raises(ModelError, match=r"'root/0' has a quadratic cost.*not a QP"):
            bqdask.CVaR(0.5, 0.9, nested=nested).solve(tree)
