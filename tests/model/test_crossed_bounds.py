"""Bounds that cross by a rounding error are equal, however they come in. Each model minimizes one x."""

import linopy
import pandas as pd
import pyomo.environ as pyo
import pytest
from mpisppy.utils.sputils import attach_root_node

import bqdask
from bqdask import InputError, NodeLP
from tests.formats.texts import write

pytestmark = pytest.mark.filterwarnings("error::bqdask.InputWarning")


def alone(lp):
    return bqdask.solve(bqdask.tree_from_outcomes(lp, []))


def column(lower, upper, _):
    return alone(NodeLP([1.0], lower=lower, upper=upper))


def labelled(lower, upper, _):
    return alone(NodeLP(pd.Series({"x": 1.0}), lower=pd.Series({"x": lower}), upper=upper))


def row(lower, upper, _):
    return alone(NodeLP([1.0], [[1.0]], lower=None, row_lower=lower, row_upper=upper))


def expectation(lower, upper, _):
    tree = bqdask.tree_from_outcomes(NodeLP([]), [[(0.5, NodeLP([1.0], lower=-1e7))] * 2])
    bqdask.bound_expectation(tree, "mean", {"x0": 1}, lower=lower, upper=upper)
    return bqdask.solve(tree)


def table(lower, upper, _):
    paths = pd.DataFrame({"scenario": ["only"], "stage": 1, "lower": lower, "upper": upper})
    tree = bqdask.tree_from_table(
        paths, lambda _, line: NodeLP([1.0], lower=line["lower"], upper=line["upper"]), probability=None
    )
    return bqdask.solve(tree)


def mps(lower, upper, folder):
    bounds = f" LO B X {lower!r}\n" * bool(lower) + f" UP B X {upper!r}\n"
    (folder / "lp.mps").write_text(f"ROWS\n N COST\nCOLUMNS\n X COST 1\nBOUNDS\n{bounds}ENDATA\n")
    return bqdask.solve(folder / "lp.mps")


def smps(lower, upper, folder):
    core = "ROWS\n N COST\n G R\nCOLUMNS\n W R 1\n X COST 1\n Y R 1\nENDATA\n"
    time = "TIME\nPERIODS\n W COST T1\n X R T2\nENDATA\n"
    tree = bqdask.read_smps(*write(folder, f"INDEP\n LO B X {lower!r} 1\n UP B X {upper!r} 1\n", core, time))
    assert tree.nodes[1]["lp"].lower[0] == tree.nodes[1]["lp"].upper[0]
    return bqdask.solve(tree)


def pyomo_model(lower, upper, as_row=False):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=None if as_row else (lower, upper))
    if as_row:  # Pyomo itself refuses plain numbers that cross
        model.side = pyo.Param([0, 1], initialize={0: lower, 1: upper}, mutable=True)
        model.band = pyo.Constraint(expr=(model.side[0], model.x, model.side[1]))
    model.cost = pyo.Objective(expr=model.x)
    return model


def pyomo_column(lower, upper, _, as_row=False):
    data = bqdask.tree_from_outcomes(None, [])
    return bqdask.solve(bqdask.tree_from_pyomo(data, lambda *_: pyomo_model(lower, upper, as_row)))


def pyomo_row(lower, upper, _):
    return pyomo_column(lower, upper, _, as_row=True)


def mpisppy(lower, upper, _):
    def creator(name):
        model = pyomo_model(*{"loose": (-1e7, 1e7), "floor": (lower, None), "ceiling": (None, upper)}[name])
        model.y = pyo.Var(bounds=(0, None))
        model.link = pyo.Constraint(expr=model.y >= model.x)
        attach_root_node(model, model.x, [model.x])
        return model

    return bqdask.solve(bqdask.tree_from_mpisppy(["loose", "floor", "ceiling"], creator))


def linopy_column(lower, upper, _):
    model = linopy.Model()
    model.add_objective(1 * model.add_variables(lower, upper, name="x"))
    return bqdask.solve_linopy(model)


every_way = pytest.mark.parametrize(
    "way",
    [column, labelled, row, expectation, table, mps, smps, pyomo_column, pyomo_row, mpisppy, linopy_column],
)


@every_way
@pytest.mark.parametrize(("lower", "upper"), [(1.1 + 2.2, 3.3), (0.0, 0.3 - 0.1 - 0.2), (-3.3e6, -1e6 * (1.1 + 2.2))])
def test_bounds_that_cross_by_rounding_are_equal(way, lower, upper, tmp_path):
    assert lower > upper
    result = way(lower, upper, tmp_path)
    assert (result.status, result.objective) == ("optimal", pytest.approx(lower, rel=1e-7, abs=1e-7))


@every_way
def test_bounds_that_cross_by_more_are_shown_apart(way, tmp_path):
    with pytest.raises(InputError, match=r"impossible bounds \[3\.300000001, 3\.3\]"):
        way(3.300000001, 3.3, tmp_path)


def test_scenarios_with_disjoint_bounds_are_named(tmp_path):
    with pytest.raises(InputError, match=r"ROOT.* x .*\[5, 4\]: scenario 'floor' sets the lower.*'ceiling' the upper"):
        mpisppy(5, 4, tmp_path)


def test_two_rows_that_miss_each_other_by_rounding_are_met():
    lp = NodeLP([1.0], [[1.0], [1.0]], row_lower=[1.1 + 2.2, None], row_upper=[None, 3.3])
    assert alone(lp).objective == pytest.approx(3.3)


def test_the_users_lp_is_left_alone():
    lp = NodeLP([1.0], lower=1.1 + 2.2, upper=3.3)
    assert alone(lp).x.flat.tolist() == [3.3]
    assert lp.lower[0] == 1.1 + 2.2
