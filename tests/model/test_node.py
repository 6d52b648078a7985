import pickle

import numpy as np
import pytest
from scipy.sparse import coo_array, csc_matrix, dok_array

from bqdask import ModelError, NodeLP


def test_later_edits_to_the_arguments_do_not_reach_the_lp():
    c, A = np.ones(2), np.ones((1, 2))
    lp = NodeLP(c, A, b=[1.0])
    c[0] = A[0, 0] = 7
    assert lp.c.tolist() == [1, 1]
    assert lp.A.toarray().tolist() == [[1, 1]]


def test_an_lp_cannot_be_changed():
    lp = NodeLP([1.0])
    with pytest.raises(AttributeError, match="replace"):
        lp.c = [2.0]
    with pytest.raises(ValueError, match="read-only"):
        lp.c[0] = 2.0


def test_replace_shares_what_it_leaves():
    lp = NodeLP([1.0], [[2.0]], T=[[3.0]], b=[4.0])
    other = lp.replace(b=[5.0])
    assert (lp.row_lower[0], other.row_lower[0], other.row_upper[0]) == (4, 5, 5)
    assert other.c is lp.c
    assert other.T[1] is lp.T[1]


@pytest.mark.parametrize("kind", [np.array, coo_array, csc_matrix, dok_array])
def test_equal_matrices_of_any_kind_are_one_object(kind):
    values = np.array([[1.0, 0.0], [2.0, 3.0]])
    lp = NodeLP([1, 1], values, T=kind(values), b=0)
    assert lp.T[1] is lp.A


def test_none_in_a_bound_is_no_bound():
    lp = NodeLP([1, 1], np.eye(2), row_lower=(None, 1), row_upper=[2, None], lower=[0, None], upper=[None, 50])
    bounds = [lp.lower, lp.upper, lp.row_lower, lp.row_upper, lp.replace(upper=np.array([7, None])).upper]
    assert np.array_equal(bounds, [[0, -np.inf], [np.inf, 50], [-np.inf, 1], [2, np.inf], [7, np.inf]])


def test_an_lp_survives_pickling():
    lp = NodeLP([1.0], [[2.0]], T={2: [[3.0]]}, b=[4.0], constant=5, row_names=["meet"])
    copy = pickle.loads(pickle.dumps(lp))
    assert (copy.T[2][0, 0], copy.row_upper[0], copy.constant, copy.row_names) == (3, 4, 5, ("meet",))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1]], "b": [1], "row_lower": [0]}, "not both"),
        ({"A": [[1]]}, "no right-hand side"),
        ({"A": [["one"]], "b": [1]}, "A must hold real numbers"),
        ({"A": [[1j]], "b": [1]}, "complex"),
        ({"T": {0: [[1]]}, "b": [1]}, "the lag 0"),
    ],
)
def test_contradictory_arguments_are_refused(arguments, message):
    with pytest.raises(ModelError, match=message):
        NodeLP([1.0], **arguments)
