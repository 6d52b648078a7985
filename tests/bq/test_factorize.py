"""`factorize` agrees with LAPACK and with the paper, and refuses what it cannot solve."""

import networkx as nx
import numpy as np
import pytest

import bqdask
from tests import paper
from tests.bq.systems import FIGURE_1, ROOT, distance, random_lp, random_system, system_on, with_new_entries

# With D near 1 these systems have condition numbers up to about 1e6.
ACCURACY = 1e-8
# With a wide D only the backward error means anything.
BACKWARD_ERROR = 1e-10


def solve(system, partitions=None):
    with bqdask.factorize(system.tree, system.d, scheduler="sync", partitions=partitions) as factors:
        return system.joined(factors.solve(system.b))


def assert_agrees(system, partitions=None):
    dy, b = solve(system, partitions), system.joined(system.b)
    assert distance(dy, system.dense_solution()) < ACCURACY
    if any(lag > 1 for _, lp in system.tree.nodes(data="lp") for lag in lp.T):
        assert distance(dy, paper.two_stage_findy(system.two_stages(), b)) < ACCURACY
    else:
        assert distance(dy, paper.findy(system.paper_tree(), b)) < ACCURACY


def fan(root, leaves):
    tree = nx.DiGraph()
    tree.add_node(ROOT, lp=root)
    for number, leaf in enumerate(leaves):
        tree.add_node(f"{ROOT}.{number}", lp=leaf)
        tree.add_edge(ROOT, f"{ROOT}.{number}", probability=1 / len(leaves))
    return tree


@pytest.mark.parametrize("partitions", [1, 2, 6])
def test_it_solves_the_tree_of_figure_1(partitions):
    assert_agrees(random_system(0, FIGURE_1), partitions)


@pytest.mark.parametrize("lags", [False, True])
@pytest.mark.parametrize("stages", range(1, 6))
@pytest.mark.parametrize("seed", range(4))
def test_it_solves_uneven_trees_of_any_depth(seed, stages, lags):
    assert_agrees(random_system(seed, (3,) * (stages - 1), uneven=True, lags=lags), partitions=1 + seed)


@pytest.mark.parametrize("branching", [(15,), (16,), (17,), (65,), (130,), (18, 5), (3, 20), (2,) * 6])
@pytest.mark.parametrize("partitions", [1, 3])
def test_it_solves_many_nodes_of_one_pattern_however_they_fill_the_lanes(branching, partitions):
    assert_agrees(random_system(1, branching, one_pattern=True, lags=True), partitions)


@pytest.mark.parametrize("partitions", [1, 2, 3, 7, 40, 1000])
def test_any_number_of_partitions_gives_the_solution(partitions):
    assert_agrees(random_system(2, (4, 3, 3), one_pattern=True), partitions)


@pytest.mark.parametrize("leaves", [1, 6])
def test_it_solves_leaves_with_a_dense_column(leaves):
    rng = np.random.default_rng(3)
    sparse = random_lp(rng, 150, 220, [5], density=0.01)
    A = np.c_[sparse.A.toarray(), rng.uniform(1, 2, sparse.rows)]
    leaf = bqdask.NodeLP(np.zeros(A.shape[1]), A, T=sparse.T, b=np.zeros(len(A)))
    tree = fan(random_lp(rng, 2, 5, []), [with_new_entries(rng, leaf) for _ in range(leaves)])
    assert_agrees(system_on(rng, tree))


@pytest.mark.parametrize("leaves", [0, 3])
def test_it_solves_a_large_dense_root(leaves):
    rng = np.random.default_rng(4)
    root = random_lp(rng, 200, 450, [], density=1)
    assert_agrees(system_on(rng, fan(root, [random_lp(rng, 4, 9, [450]) for _ in range(leaves)])))


@pytest.mark.parametrize("decades", [(-4, 4), (-8, -4), (4, 8), (8, 12), (-12, -8)])
@pytest.mark.parametrize("seed", range(3))
def test_it_is_backward_stable_for_any_scale_of_d(seed, decades):
    assert backward_error(random_system(seed, (3, 3, 2), lags=True, decades=decades)) < BACKWARD_ERROR


@pytest.mark.parametrize("seed", range(3))
def test_it_is_accurate_when_d_splits_as_it_does_near_an_optimum(seed):
    system, rng = random_system(seed, (3, 3, 2), decades=(-8, -6)), np.random.default_rng(seed)
    for node, lp in system.tree.nodes(data="lp"):
        A = lp.A.toarray()
        basic = [np.flatnonzero((row != 0) & (np.count_nonzero(A, axis=0) == 1))[0] for row in A]
        system.d[node][basic] = 10 ** rng.uniform(6, 8, lp.rows)
    assert distance(solve(system), system.dense_solution()) < ACCURACY


def backward_error(system):
    """After scaling to a unit diagonal, so that every row counts."""
    M, b, dy = system.normal_matrix(), system.joined(system.b), solve(system)
    scale = np.sqrt(M.diagonal())
    return abs((b - M @ dy) / scale).max() / ((abs(M) @ abs(dy) + abs(b)) / scale).max()


def test_one_factorization_serves_many_right_hand_sides_and_changes_none():
    system, rng = random_system(5, FIGURE_1), np.random.default_rng(5)
    sides = [system_on(rng, system.tree).b for _ in range(3)]
    expected = [system._replace(b=b).dense_solution() for b in sides]
    with bqdask.factorize(system.tree, system.d, scheduler="threads", workers=2) as factors:
        solutions = [factors.solve(b) for b in sides]
        zero = factors.solve({node: 0 * b for node, b in system.b.items()})
    assert not system.joined(zero).any()
    for b, dy, reference in zip(sides, solutions, expected, strict=True):
        assert distance(system.joined(dy), reference) < ACCURACY
        assert np.array_equal(system._replace(b=b).dense_solution(), reference)


def repeated_row_system(b):
    leaf = bqdask.NodeLP([0, 0], [[1, 2], [1, 2]], T=[[1], [1]], b=[0, 0])
    system = system_on(np.random.default_rng(6), fan(bqdask.NodeLP([0], [[1]], b=[0]), [leaf]))
    system.b["n.0"] = np.array(b)
    return system


def test_a_singular_system_with_solutions_gets_one_of_them():
    system = repeated_row_system([3.0, 3.0])
    assert distance(system.normal_matrix() @ solve(system), system.joined(system.b)) < ACCURACY


def test_a_singular_system_without_a_solution_raises():
    with pytest.raises((np.linalg.LinAlgError, ArithmeticError)):
        solve(repeated_row_system([3.0, 4.0]))


def spoil(vectors, node, fault):
    if fault == "missing":
        del vectors[node]
    elif fault == "too long":
        vectors[node] = np.append(vectors[node], 1.0)
    else:
        vectors[node][0] = fault


@pytest.mark.parametrize("fault", ["missing", "too long", 0.0, -1.0, np.nan, np.inf])
def test_a_bad_d_is_refused_with_its_node(fault):
    system = random_system(7, FIGURE_1)
    spoil(system.d, "n.1.2", fault)
    with pytest.raises(bqdask.InputError, match=r"'n\.1\.2'"):
        bqdask.factorize(system.tree, system.d, scheduler="sync")


@pytest.mark.parametrize("fault", ["missing", "too long", np.nan, np.inf])
def test_a_bad_b_is_refused_with_its_node(fault):
    system = random_system(7, FIGURE_1)
    spoil(system.b, "n.1.2", fault)
    with pytest.raises(bqdask.InputError, match=r"'n\.1\.2'"):
        solve(system)
