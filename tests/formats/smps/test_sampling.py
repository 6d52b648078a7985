from collections import Counter
from statistics import NormalDist

import numpy as np
import pytest

import bqdask
from tests.formats.texts import (
    BLOCKS,
    INDEP,
    SCENARIOS,
    contents,
    leaves,
    lps,
    probabilities,
    read,
    refused,
    strict_warnings,
    write,
)

pytestmark = strict_warnings

EARLY = "INDEP UNIFORM\n B R3 0 T2 1\nINDEP DISCRETE\n X3 COST 8 T3 0.5\n X3 COST 9 T3 0.5\n"


def sides(tree, nodes):
    return [lp.row_lower[0] for lp in lps(tree, nodes)]


@pytest.mark.parametrize("sampling", ["lhs", "mc"])
@pytest.mark.parametrize("sections", [INDEP + BLOCKS, SCENARIOS, EARLY], ids=["laws", "scenarios", "uniform"])
def test_the_seed_alone_decides_the_tree(tmp_path, sections, sampling):
    first, again, other = (read(tmp_path, sections, sample=6, seed=seed, sampling=sampling) for seed in (1, 1, 2))
    assert contents(first) == contents(again) != contents(other)


def test_one_size_applies_to_random_stages_and_a_list_to_all(tmp_path):
    assert probabilities(read(tmp_path, BLOCKS, sample=4)) == [1] + [0.25] * 4
    assert probabilities(read(tmp_path, BLOCKS, sample=[2, 4])) == [0.5] * 2 + [0.25] * 8


def test_a_latin_hypercube_meets_discrete_probabilities_in_every_family(tmp_path):
    tree = read(tmp_path, sample=[8, 4])
    assert Counter(sides(tree, tree[0])) == {5: 2, 7: 6}
    assert all(Counter(sides(tree, tree[node])) == {31: 2, 33: 2} for node in tree[0])
    assert len({id(lp) for lp in lps(tree, tree)}) == 5


@pytest.mark.parametrize(
    ("section", "cdf"),
    [
        ("INDEP NORMAL\n B R2 5 9\n", NormalDist(5, 3).cdf),
        ("INDEP NORMAL ADD\n B R2 5 T2 9\n", NormalDist(9, 3).cdf),
        ("INDEP NORMAL MULTIPLY\n B R2 5 9\n", NormalDist(20, 12).cdf),
        ("INDEP UNIFORM\n B R2 2 T2 12\n", lambda value: (value - 2) / 10),
    ],
)
def test_a_latin_hypercube_puts_one_point_in_each_stratum(tmp_path, section, cdf):
    tree = read(tmp_path, section, sample=50)
    assert sorted(int(50 * cdf(side)) for side in sides(tree, tree[0])) == list(range(50))


@pytest.mark.parametrize("sampling", ["lhs", "mc"])
def test_different_laws_are_drawn_independently(tmp_path, sampling):
    tree = read(tmp_path, "INDEP UNIFORM\n B R2 0 1\n X2 COST 0 1\n", sample=2000, sampling=sampling)
    draws = np.array([(lp.row_lower[0], lp.c[0]) for lp in lps(tree, tree[0])])
    assert abs(np.corrcoef(draws.T)[0, 1]) < 4 / np.sqrt(2000)
    assert draws.mean(axis=0) == pytest.approx(0.5, abs=4 / np.sqrt(12 * 2000))


def test_scenarios_are_drawn_conditionally_on_their_parent(tmp_path):
    tree = read(tmp_path, SCENARIOS, sample=[4, 5])
    families = Counter(
        (*sides(tree, [node]), "".join(sorted(tree.nodes[leaf]["scenario"] for leaf in tree[node]))) for node in tree[0]
    )
    assert families == {(5, "AABBB"): 2, (6, "CCCCC"): 2}


def test_an_outcome_of_probability_zero_is_never_drawn(tmp_path):
    tree = read(tmp_path, "INDEP\n B R2 1 0\n B R2 2 1\n B R2 3 0\n", sample=200)
    assert set(sides(tree, tree[0])) == {2}


def test_paths_follow_the_probabilities_of_the_scenarios(tmp_path):
    paths = bqdask.load_smps(*write(tmp_path, SCENARIOS)).paths(4000, seed=3)
    counts = Counter((path.lps[1].row_lower[0], path.lps[2].row_lower[0]) for path in paths)
    expected = {(5, 31): 800, (5, 32): 1200, (6, 32): 2000}
    assert dict(counts) == pytest.approx(expected, abs=4 * np.sqrt(1000))


def test_a_tree_given_a_history_keeps_what_that_history_revealed(tmp_path):
    program = bqdask.load_smps(*write(tmp_path, EARLY))
    for path in program.paths(3):
        tree = program.tree(4, given=path.until(1))
        assert list(tree.edges) == [(0, 1), (1, 2), (1, 3), (1, 4), (1, 5)]
        assert sides(tree, leaves(tree)) == [path.lps[2].row_lower[0]] * 4
        assert sorted(lp.c[0] for lp in lps(tree, leaves(tree))) == [8, 8, 9, 9]


def test_the_full_tree_given_a_history_has_conditional_probabilities(tmp_path):
    program = bqdask.load_smps(*write(tmp_path, SCENARIOS))
    trees = [program.tree(given=path.until(1)) for path in program.paths(20)]
    found = {(*sides(tree, [1]), *probabilities(tree)) for tree in trees}
    assert found == {(5, 1, 0.4, 0.6), (6, 1, 1)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "small.sto, line 3: a UNIFORM law has infinitely many outcomes; --sample"),
        ({"sample": 0}, "positive whole number"),
        ({"sample": 2.5}, "positive whole number"),
        ({"sample": "10"}, "positive whole number"),
        ({"sample": [2, 2, 2]}, "3 sample sizes for 2 stages"),
        ({"sample": 2, "seed": -1}, "the seed must be"),
        ({"sample": 2, "seed": "x"}, "the seed must be"),
        ({"sample": 2, "sampling": "sobol"}, "sampling must be 'lhs' or 'mc'"),
    ],
)
def test_a_sample_that_cannot_be_drawn_is_refused(tmp_path, options, message):
    with refused(message):
        read(tmp_path, EARLY, **options)
