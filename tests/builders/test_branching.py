import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

from bqdask import ModelError, NodeLP, tree_from_markov, tree_from_outcomes
from bqdask.model.flattening import flatten

ROOT, LOW, HIGH = NodeLP([1.0]), NodeLP([2.0]), NodeLP([3.0])
STATES = {"low": LOW, "high": HIGH}
TRANSITION = [[0.9, 0.1], [0.4, 0.6]]


def probabilities(tree):
    flat = flatten(tree)
    return dict(zip(flat.nodes, flat.probability, strict=True))


def test_outcomes_multiply_their_probabilities_and_share_their_lps():
    first, second = {"a": (0.25, LOW), "b": (0.75, HIGH)}, [(0.5, HIGH), (0.5, LOW), (0.0, LOW)]
    tree = tree_from_outcomes(ROOT, [first, second], sense="max")
    expected = {"root": 1, "root/a": 0.25, "root/b": 0.75}
    for name, number in itertools.product(first, range(3)):
        expected[f"root/{name}/{number}"] = first[name][0] * second[number][0]
        assert tree.nodes[f"root/{name}/{number}"]["lp"] is second[number][1]
    assert probabilities(tree) == expected
    assert tree.graph["sense"] == "max"


def test_rounded_probabilities_are_made_to_sum_to_one():
    tree = tree_from_outcomes(ROOT, [zip([0.333333] * 3, [LOW] * 3, strict=True)])
    assert probabilities(tree)["root/2"] == pytest.approx(1 / 3, abs=1e-15)


def test_a_large_tree_holds_only_the_distinct_lps():
    flat = flatten(tree_from_outcomes(ROOT, [[(0.1, LOW)] * 10] * 5))
    assert (flat.scenarios, len(flat.lps)) == (100_000, 2)


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([[(1, LOW)], [(0.5, LOW), (0.4, HIGH)]], "stage 2: the probabilities sum to 0.9"),
        ([{"a": (1.5, LOW), "b": (-0.5, HIGH)}], "stage 1: 'b' has the probability -0.5"),
        ([[(np.nan, LOW)]], "stage 1: 0 has the probability nan"),
        ([[(LOW, 1.0)]], "stage 1: the probabilities must hold real numbers"),
        ([[LOW, HIGH]], r"stage 1: outcome 0 must be a pair \(probability, data\)"),
        ([(0.5, LOW), (0.5, HIGH)], "one list of such pairs for each stage"),
        ({"a": (1.0, LOW)}, "`stages` is a list"),
        ([[]], "stage 1 is empty"),
        ([{1: (0.5, LOW), "1": (0.5, HIGH)}], "two nodes would be labelled 'root/1'"),
        ([[(0.1, LOW)] * 10] * 400, "nodes, which cannot fit"),
    ],
)
def test_faulty_outcomes_are_refused(stages, message):
    with pytest.raises(ModelError, match=message):
        tree_from_outcomes(ROOT, stages)


@pytest.mark.parametrize(
    "transition",
    [
        TRANSITION,
        np.array(TRANSITION),
        csr_array(TRANSITION),
        [TRANSITION, np.array(TRANSITION)],
        {"high": {"high": 0.6, "low": 0.4}, "low": {"low": 0.9, "high": 0.1}},
        pd.DataFrame(TRANSITION, index=list(STATES), columns=list(STATES)).iloc[::-1, ::-1],
    ],
)
def test_a_markov_path_has_the_product_of_its_moves(transition):
    tree = tree_from_markov(ROOT, [STATES] * 3, transition, start=[0.3, 0.7])
    found, names = probabilities(tree), list(STATES)
    for i, j, k in itertools.product(range(2), repeat=3):
        leaf = f"root/{names[i]}/{names[j]}/{names[k]}"
        assert found[leaf] == pytest.approx([0.3, 0.7][i] * TRANSITION[i][j] * TRANSITION[j][k])
        assert tree.nodes[leaf]["lp"] is STATES[names[k]]


def test_one_matrix_keeps_its_meaning_when_a_stage_lists_the_states_in_another_order():
    tree = tree_from_markov(ROOT, [STATES, {"high": HIGH, "low": LOW}], TRANSITION, start={"low": 1})
    assert probabilities(tree) == {"root": 1, "root/low": 1, "root/low/low": 0.9, "root/low/high": 0.1}
    assert tree.nodes["root/low/high"]["lp"] is HIGH


def test_the_number_of_states_may_change_and_impossible_moves_make_no_nodes():
    tree = tree_from_markov(ROOT, [[LOW, HIGH], [LOW] * 3], [[[0.5, 0.5, 0], [0, 0, 1]]], start=[0.5, 0.5])
    assert list(tree)[3:] == ["root/0/0", "root/0/1", "root/1/2"]


def test_a_long_chain_with_few_paths_is_not_taken_for_a_large_one():
    assert len(tree_from_markov(ROOT, [STATES] * 100, np.eye(2), start=[0.5, 0.5])) == 201


@pytest.mark.parametrize(
    ("transition", "start", "message"),
    [
        (np.transpose(TRANSITION), [1, 0], "into stage 2 from 'low': the probabilities sum to 1.3"),
        (np.eye(3), [1, 0], "an entry for each of 2 states"),
        ([TRANSITION] * 2, [1, 0], "need 1 transition matrices, not 2"),
        ({"low": {"low": 1}}, [1, 0], "state 'high' has no row"),
        (TRANSITION, {"lwo": 1}, "start: 'lwo' is not one of the states"),
        (TRANSITION, "low", "start must have an entry for each of 2 states"),
    ],
)
def test_a_faulty_chain_is_refused(transition, start, message):
    with pytest.raises(ModelError, match=message):
        tree_from_markov(ROOT, [STATES] * 2, transition, start=start)


def outcomes_chain(stages, name=0, **options):
    return tree_from_outcomes(ROOT, [{name: (1.0, LOW)}] * stages, **options)


def markov_chain(stages, name=0, **options):
    return tree_from_markov(ROOT, [{name: LOW}] * stages, [[1.0]], start=[1.0], **options)


def outcomes_bush(stages, name, **options):
    fork = {name: (0.5, LOW), "b": (0.5, HIGH)}
    return tree_from_outcomes(ROOT, [fork] * 2 + [{name: (1.0, LOW)}] * stages, **options)


def markov_bush(stages, name, **options):
    return tree_from_markov(ROOT, [{name: LOW, "b": HIGH}] * stages, np.eye(2), start=[0.5, 0.5], **options)


def peak_bytes(build, *arguments, **options):
    tracemalloc.start()
    try:
        build(*arguments, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("build", [outcomes_bush, markov_bush])
def test_short_labels_number_the_same_tree_and_keep_the_outcomes_names(build):
    spelled, numbered = build(3, "a"), build(3, "a", short_labels=True)
    long, short = flatten(spelled), flatten(numbered)
    assert short.nodes == list(range(len(spelled)))
    for field in "parent", "probability", "lp_index", "lps":
        assert list(getattr(short, field)) == list(getattr(long, field))
    assert [numbered.nodes[node]["outcome"] for node in short.nodes[1:]] == [label[-1] for label in long.nodes[1:]]


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (outcomes_chain, "a dry month" * 5),
        (markov_chain, "\u5e72" * 30),
        (outcomes_bush, "dry" * 9),
        (markov_bush, "dry" * 20),
    ],
)
def test_the_memory_check_counts_the_labels_and_points_to_short_ones(build, name, monkeypatch):
    needed = peak_bytes(build, 1000, name)
    monkeypatch.setattr("bqdask.builders.branching.available_memory", lambda: int(1.1 * needed))
    nodes = len(build(1000, name))
    monkeypatch.setattr("bqdask.builders.branching.available_memory", lambda: int(0.9 * needed))
    with pytest.raises(ModelError, match=r"labels that spell the history .* give short_labels=True"):
        build(1000, name)
    assert len(build(1000, name, short_labels=True)) == nodes


@pytest.mark.parametrize("build", [outcomes_chain, markov_chain])
def test_with_short_labels_a_chain_needs_memory_in_proportion_to_its_length(build):
    assert peak_bytes(build, 5000, short_labels=True) < 11 * peak_bytes(build, 500, short_labels=True)
