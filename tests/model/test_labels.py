import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bqdask
from bqdask import InputError, InputWarning, ModelError, NodeLP
from tests.highs import solve_with_highs

pytestmark = pytest.mark.filterwarnings("error::bqdask.InputWarning")

GOODS, STOCKS = ["bread", "cake"], ["flour", "sugar"]
BUY = NodeLP([2, 3], [[1, 1]], row_upper=[500], column_names=STOCKS)
PLAIN = {"c": [-5, -12], "A": [[1, 1], [0, 2]], "T": [[-1, 0], [0, -1]], "row_upper": [0, 0]}
NAMES = {"column_names": GOODS, "row_names": STOCKS}
C = pd.Series(PLAIN["c"], GOODS)
A = pd.DataFrame(PLAIN["A"], STOCKS, GOODS)
T = pd.DataFrame(PLAIN["T"], STOCKS, STOCKS)
DEMANDS = pd.DataFrame({"cake": [10, 40], "bread": [50, 150]})


def bakery(bake, buy=BUY):
    outcomes = [(0.5, bake.replace(upper=demand)) for _, demand in DEMANDS.iterrows()]
    return bqdask.tree_from_outcomes(buy, [outcomes])


def optimum(tree):
    return pytest.approx(solve_with_highs(tree).objective)


@pytest.mark.parametrize(
    "changes",
    [
        {"c": C[::-1]},
        {"c": C[::-1].to_frame()},
        {"c": C[::-1].to_frame().T},
        {"c": C.reset_index(drop=True)},
        {"c": C.set_axis([7, 3])},
        {"c": C.set_axis(["Brot", "Kuchen"])},
        {"A": A[GOODS[::-1]]},
        {"A": A[::-1]},
        {"A": A[GOODS[::-1]].reset_index(drop=True)},
        {"A": A.T},
        {"A": [A.iloc[0, ::-1], A.iloc[1]]},
        {"T": T[::-1]},
        {"T": T[STOCKS[::-1]]},
        {"T": {1: T.iloc[::-1, ::-1]}},
        {"row_lower": pd.Series({"sugar": None, "flour": -900}, dtype=object)},
    ],
)
def test_labels_are_matched_to_names_when_an_lp_is_made_or_replaced(changes):
    assert optimum(bakery(NodeLP(**PLAIN | NAMES | changes))) == -240
    assert optimum(bakery(NodeLP(**PLAIN | NAMES).replace(**changes))) == -240


def test_every_vector_is_matched():
    rows, columns = pd.Series({"sugar": 2, "flour": 1}), pd.Series({"cake": 2, "bread": 1})
    lp = NodeLP(columns, A, row_lower=rows, row_upper=rows, lower=columns, upper=columns, **NAMES)
    found = [lp.c, lp.lower, lp.upper, lp.row_lower, lp.row_upper, lp.replace(b=rows).row_lower]
    assert np.array_equal(found, [[1, 2]] * 6)


def test_without_names_labels_are_matched_to_each_other_and_remembered():
    buy = NodeLP(pd.Series([2, 3], STOCKS), [[1, 1]], row_upper=[500])
    bake = pickle.loads(pickle.dumps(NodeLP(C, A.iloc[::-1, ::-1], T=T[STOCKS[::-1]], row_upper=0)))
    assert optimum(bakery(bake, buy)) == -240
    assert bake.column_names == ("x0", "x1")


def test_numbers_are_labels_unless_they_are_row_numbers():
    assert NodeLP(pd.Series({2031: 2, 2030: 1}), column_names=[2030, 2031]).c.tolist() == [1, 2]
    assert NodeLP(pd.Series([1, 2]), column_names=[1, 0]).c.tolist() == [1, 2]
    shuffled = NodeLP(pd.Series([1, 2, 3], [2, 0, 1]), upper=pd.Series([4, 5, 6], [1, 2, 0]))
    assert shuffled.upper.tolist() == [4, 5, 6]
    sliced = NodeLP(pd.Series([1, 2], [3, 4]), upper=pd.Series([5, 6], [4, 5]))
    assert sliced.upper.tolist() == [5, 6]


def test_a_shared_lp_is_matched_to_each_of_its_ancestors():
    last = NodeLP([0], T={1: pd.Series({"b": 2, "a": 1}), 2: pd.Series({"sugar": 4, "flour": 3})}, b=0)
    middle = [(0.5, NodeLP([0, 0], column_names=list(names))) for names in ("ab", "ba")]
    form = bqdask.extensive_form(bqdask.tree_from_outcomes(BUY, [middle, [(1, last)]]))
    assert form.A.toarray()[1:].tolist() == [[3, 4, 1, 2, 0, 0, 0, 0], [3, 4, 0, 0, 2, 1, 0, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": C.set_axis(["cake", "bun"])}, "labels of c only partly agree.*lacks 'bread', and it has 'bun' besides"),
        ({"c": C.set_axis(["Cake", "Bread"])}, "labels of c only partly agree"),
        ({"c": C.set_axis(["cake", "cake"])}, "it repeats 'cake'"),
        ({"A": A.set_axis(["sugar", "salt"])}, "labels of A only partly agree with the row names"),
        ({"T": T.set_axis(["sugar", "salt"], axis=1)}, "T at node 'root/0' .* the columns of node 'root'"),
    ],
)
def test_labels_that_only_partly_agree_are_positional_with_a_warning(changes, message):
    with pytest.warns(InputWarning, match=message) as caught:
        assert bqdask.solve(bakery(NodeLP(**PLAIN | NAMES | changes))).objective == pytest.approx(-240)
    assert [warning.filename for warning in caught] == [__file__]


def test_too_few_labels_are_named_and_refused():
    with pytest.warns(InputWarning, match="it lacks 'bread'"), pytest.raises(ModelError, match="lower has shape"):
        optimum(bakery(NodeLP(**PLAIN | NAMES, lower=pd.Series({"cake": 1}))))


def test_an_order_that_nothing_states_is_warned_of():
    with pytest.warns(InputWarning, match="c and A list the columns in different orders, and upper has no labels"):
        NodeLP(C, A[GOODS[::-1]], b=0, upper=[1, 2])
    with pytest.warns(InputWarning, match="new column_names are given by position"):
        NodeLP(C).replace(column_names=GOODS[::-1])


@pytest.mark.parametrize(
    "decision",
    [
        pd.Series({"sugar": 20, "flour": 60}),
        pd.DataFrame({"sugar": [20], "flour": [60]}),
        pd.DataFrame({"value": {"sugar": 20, "flour": 60}}),
        pd.Series([60, 20]),
        pd.Series([60, 20], [8, 9]),
    ],
)
@pytest.mark.parametrize("buy", [BUY, NodeLP(pd.Series([2, 3], STOCKS))])
def test_evaluate_matches_a_decision_to_the_root(decision, buy):
    tree = bakery(NodeLP(**PLAIN | NAMES), buy)
    assert bqdask.evaluate(tree, decision).mean == pytest.approx(2 * 60 + 3 * 20 - 5 * 50 - 12 * 10)


def test_evaluate_refuses_labels_that_are_not_the_roots():
    with pytest.raises(InputError, match="a value for 'salt'"):
        bqdask.evaluate(bakery(NodeLP(**PLAIN | NAMES)), pd.DataFrame({"salt": [20], "flour": [60]}))


def test_factorize_matches_both_its_vectors():
    tree = bqdask.tree_from_outcomes(NodeLP(C, A, b=0, **NAMES), [])
    with bqdask.factorize(tree, {"root": pd.Series({"cake": 3, "bread": 1})}) as factors:
        dy = factors.solve({"root": pd.Series({"sugar": 7, "flour": 2})})["root"]
    assert_allclose(A.to_numpy() @ np.diag([1, 3]) @ A.to_numpy().T @ dy, [2, 7])


def test_a_markov_chain_reads_a_default_index_by_position():
    states, moves = dict.fromkeys(["up", "down"], BUY), pd.DataFrame({"down": [0.1, 1], "up": [0.9, 0]})
    tree = bqdask.tree_from_markov(BUY, [states] * 2, moves, start=pd.Series([0.25, 0.75]))
    assert [p for *_, p in tree.edges(data="probability")] == [0.25, 0.75, 0.9, 0.1, 1]
