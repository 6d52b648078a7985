import networkx as nx
import numpy as np
from numpy.testing import assert_array_equal
from scipy.sparse import coo_array

from bqdask import NodeLP, extensive_form

INF = np.inf


def test_an_uneven_tree_gives_the_matrix_written_by_hand():
    tree = nx.DiGraph(sense="max")
    # Added out of order: the extensive form is breadth-first.
    tree.add_node("deep", lp=NodeLP([8], [[9]], T={1: [[10]], 2: [[0, 11]]}, b=[4], constant=8))
    tree.add_node("root", lp=NodeLP([1, 2], [[1, 2]], row_upper=[1], upper=[5, 6], constant=1))
    tree.add_node("left", lp=NodeLP([4], [[3], [0]], T=coo_array([[4, 0], [0, 5]]), row_lower=[2, 3], lower=None))
    tree.add_node("right", lp=NodeLP([4, 8], T=[[6, 7]], row_lower=[-1], row_upper=[7]))
    tree.add_node("rowless", lp=NodeLP([16]))
    tree.add_edge("root", "left", probability=0.25)
    tree.add_edge("root", "right", probability=0.75)
    tree.add_edge("left", "deep", probability=0.5)
    tree.add_edge("left", "rowless", probability=0.5)

    form = extensive_form(tree)

    assert form.tree.nodes == ["root", "left", "right", "deep", "rowless"]
    by_hand = [
        [1, 2, 0, 0, 0, 0, 0],
        [4, 0, 3, 0, 0, 0, 0],
        [0, 5, 0, 0, 0, 0, 0],
        [6, 7, 0, 0, 0, 0, 0],
        [0, 11, 10, 0, 0, 9, 0],
    ]
    assert_array_equal(form.A.toarray(), by_hand)
    assert_array_equal(form.c, [1, 2, 1, 3, 6, 1, 2])
    assert_array_equal(form.row_lower, [-INF, 2, 3, -1, 4])
    assert_array_equal(form.row_upper, [1, INF, INF, 7, 4])
    assert_array_equal(form.lower, [0, 0, -INF, 0, 0, 0, 0])
    assert_array_equal(form.upper, [5, 6, INF, INF, INF, INF, INF])
    assert (form.constant, form.sense) == (2, "max")


def test_a_shared_lp_acts_on_each_nodes_own_parent():
    tree = nx.path_graph(4, nx.DiGraph)
    nx.set_node_attributes(tree, NodeLP([1], [[2]], T=[[3]], b=[1]), "lp")
    tree.nodes[0]["lp"] = NodeLP([1])
    assert_array_equal(extensive_form(tree).A.toarray(), [[3, 2, 0, 0], [0, 3, 2, 0], [0, 0, 3, 2]])
