"""The transcription of the paper agrees with dense linear algebra."""

import numpy as np
import pytest

from tests import paper
from tests.bq.systems import FIGURE_1, ROOT, distance, random_system

# These systems have condition numbers up to about 1e5.
ACCURACY = 1e-10
SEEDS = range(4)


@pytest.mark.parametrize("seed", SEEDS)
def test_two_stage_findy_solves_the_normal_equations(seed):
    system = random_system(seed, (4,))
    dy = paper.two_stage_findy(system.paper_tree(), system.joined(system.b))
    assert distance(dy, system.dense_solution()) < ACCURACY


@pytest.mark.parametrize("seed", SEEDS)
def test_two_stage_findy_takes_whole_subtrees_with_lags_as_its_leaves(seed):
    system = random_system(seed, (2, 2, 2), lags=True)
    dy = paper.two_stage_findy(system.two_stages(), system.joined(system.b))
    assert distance(dy, system.dense_solution()) < ACCURACY


@pytest.mark.parametrize("extra", [0, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_any_regular_product_may_replace_the_identity(seed, extra):
    system, rng = random_system(seed, (3,)), np.random.default_rng(seed)
    root = system.paper_tree()
    shape = len(root.A), len(root.A) + extra
    X, Y = (3 * np.eye(*shape) + rng.uniform(-0.5, 0.5, shape) for _ in range(2))
    dy = paper.two_stage_findy_with(X, Y.T, root, system.joined(system.b))
    assert distance(dy, system.dense_solution()) < ACCURACY


@pytest.mark.parametrize("branching", [FIGURE_1, (2, 2, 2)])
def test_identity_60_and_findysparse_match_the_subtree_s_inverse(branching):
    system = random_system(0, branching)
    q1 = np.random.default_rng(0).normal(size=len(system.d[ROOT]))
    for child, node in zip(system.tree[ROOT], system.paper_tree().children, strict=True):
        R, T = system.normal_matrix(child), system.matrix(system.nodes(child), [ROOT])
        assert distance(paper.schur_for_parent(node), T.T @ np.linalg.solve(R, T)) < ACCURACY
        assert distance(paper.findysparse(node, q1), np.linalg.solve(R, T @ q1)) < ACCURACY


def test_updy_solves_system_63():
    system = random_system(1, FIGURE_1)
    root, subtrees = system.paper_tree(), system.two_stages().children
    rows, columns = root.A.shape
    TRT = sum(block.T.T @ np.linalg.solve(block.A @ block.D @ block.A.T, block.T) for block in subtrees)
    G_hat = np.linalg.inv(root.D) + root.A.T @ root.A + TRT
    G = np.block([[G_hat, root.A.T], [-root.A, np.zeros((rows, rows))]])  # (50)
    v = np.random.default_rng(1).normal(size=columns + rows)
    assert distance(G @ np.concatenate(paper.updy(root, v[:columns], v[columns:])), v) < ACCURACY


@pytest.mark.parametrize("seed", SEEDS)
def test_equation_83_solves_the_tree_of_figure_1(seed):
    system = random_system(seed, FIGURE_1)
    dy = paper.findy(system.paper_tree(), system.joined(system.b))
    assert distance(dy, system.dense_solution()) < ACCURACY


@pytest.mark.parametrize("stages", range(1, 6))
@pytest.mark.parametrize("seed", SEEDS)
def test_the_recursion_solves_uneven_trees_of_any_depth(seed, stages):
    system = random_system(seed, (3,) * (stages - 1), uneven=True)
    dy = paper.findy(system.paper_tree(), system.joined(system.b))
    assert distance(dy, system.dense_solution()) < ACCURACY
