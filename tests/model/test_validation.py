import networkx as nx
import numpy as np
import pytest

from bqdask import ModelError, NodeLP, analyze, extensive_form, solve
from bqdask.errors import InputWarning
from bqdask.model.flattening import flatten

LEAF = NodeLP([1.0, 2.0], [[1.0, 1.0]], T=[[1.0]], b=[4.0])


def small_tree(dry=LEAF, probability=0.5):
    tree = nx.DiGraph()
    tree.add_node("now", lp=NodeLP([1.0]))
    tree.add_node("wet", lp=LEAF)
    tree.add_node("dry", lp=dry)
    tree.add_edge("now", "wet", probability=0.5)
    tree.add_edge("now", "dry", probability=probability)
    return tree


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([("dry", "now")], "node '(now|dry)' lies on a cycle"),
        ([("dry", "dry")], "node 'dry' lies on a cycle"),
        ([("dry", "late"), ("late", "dry")], "node '(dry|late)' lies on a cycle"),
        ([("here", "there"), ("there", "here")], "node '(here|there)' lies on a cycle"),
        ([("wet", "dry")], "node 'dry' has more than one parent: 'now' and 'wet'"),
        ([("apart", "below")], "2 roots: nodes 'now' and 'apart'"),
        ([("dry", "bare")], "node 'bare': it has no data"),
    ],
)
def test_a_graph_that_is_no_tree_of_lps_is_refused_by_node(edges, message):
    tree = small_tree()
    tree.add_edges_from(edges, probability=1.0)
    with pytest.raises(ModelError, match=message):
        flatten(tree)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"c": [1.0, 2.0, 3.0]}, r"c has shape \(3,\), but A has 2 columns"),
        ({"upper": [1.0, 2.0, 3.0]}, r"upper has shape \(3,\)"),
        ({"b": [1.0, 2.0]}, r"right-hand side has shape \(2,\), but there are 1 rows"),
        ({"T": [[1.0], [1.0]]}, "T has 2 rows, not 1"),
        ({"T": [[1.0, 1.0]]}, "T has 2 columns, but it acts on node 'now', which has 1"),
        ({"T": {2: [[1.0]]}}, r"T\[2\] reaches past the root"),
        ({"c": [1.0, np.nan]}, "c is NaN in column 'x1'"),
        ({"c": [np.inf, 1.0]}, "c is inf in column 'x0'"),
        ({"constant": np.nan}, "the constant is NaN"),
        ({"A": [[1.0, np.nan]]}, r"A\[0, 1\] is NaN"),
        ({"T": [[np.inf]]}, r"T\[0, 0\] is inf"),
        ({"b": [np.nan]}, r"row 'r0' has the impossible bounds \[NaN, NaN\]"),
        ({"b": [None]}, r"row 'r0' has the impossible bounds \[NaN, NaN\]"),
        ({"upper": [np.nan, 50]}, "for no bound give inf"),
        ({"b": [np.inf]}, "row 'r0' has the impossible bounds"),
        ({"lower": [0.0, np.nan]}, "column 'x1' has the impossible bounds"),
        ({"upper": [1.0, -1.0]}, r"column 'x1' has the impossible bounds \[0, -1\]"),
        ({"column_names": ["a"]}, "there are 1 column names for 2 columns"),
        ({"column_names": ["a", "a"]}, "two columns are named 'a'"),
    ],
)
def test_faulty_data_is_refused_by_node(changes, message):
    with pytest.raises(ModelError, match=f"node 'dry': .*{message}"):
        flatten(small_tree(LEAF.replace(**changes)))


@pytest.mark.parametrize(
    ("probability", "message"),
    [
        (-0.5, "negative"),
        (np.nan, "not between 0 and 1"),
        (50, "not between 0 and 1"),
        ("0.5", "not a number"),
        (None, "no probability"),
    ],
)
def test_a_faulty_probability_is_refused_by_node(probability, message):
    with pytest.raises(ModelError, match=f"node 'dry': the edge from 'now' .*{message}"):
        flatten(small_tree(probability=probability))


def test_probabilities_that_do_not_sum_to_one_are_used_with_a_warning():
    with pytest.warns(InputWarning, match="node 'now'.* sum to 0.75"):
        assert flatten(small_tree(probability=0.25)).probability.tolist() == [1, 0.5, 0.25]


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        (nx.DiGraph(), "no nodes"),
        (nx.Graph(small_tree()), "not a Graph"),
        (nx.MultiDiGraph(small_tree()), "not a MultiDiGraph"),
        (nx.DiGraph(small_tree(), sense="maximize"), "not 'maximize'"),
        (small_tree(dry={"c": [1.0]}), "node 'dry': its lp is a dict"),
    ],
)
def test_other_objects_are_refused(tree, message):
    with pytest.raises(ModelError, match=message):
        extensive_form(tree)


@pytest.mark.parametrize("T", [None, [[0.0]]])
def test_a_tree_in_which_no_node_touches_an_ancestor_is_warned_of(T):
    tree = small_tree(LEAF.replace(T=T))
    tree.nodes["wet"]["lp"] = LEAF.replace(T=T)
    with pytest.warns(InputWarning, match="no node's rows touch a column of an ancestor") as caught:
        solve(tree)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(InputWarning, match="no node's rows touch") as caught:
        analyze(tree)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_one_link_is_enough_and_a_root_without_decisions_needs_none():
    tree = small_tree(LEAF.replace(T=None))
    assert solve(tree).objective == pytest.approx(4)
    tree.nodes["now"]["lp"], tree.nodes["wet"]["lp"] = NodeLP([]), LEAF.replace(T=None)
    assert solve(tree).objective == pytest.approx(4)


def test_a_weight_or_an_only_child_needs_no_probability():
    tree = nx.DiGraph()
    tree.add_nodes_from("abcd", lp=NodeLP([1.0]))
    tree.add_edge("a", "b")
    tree.add_weighted_edges_from([("b", "c", 0.25), ("b", "d", 0.75)])
    assert flatten(tree).probability.tolist() == [1, 1, 0.25, 0.75]
