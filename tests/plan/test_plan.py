from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import bqdask
from bqdask import NodeLP
from bqdask.model.flattening import flatten
from bqdask.parameters import PARTITIONING
from bqdask.plan.compiling import compile_plan
from bqdask.plan.partition import partitioned
from bqdask.support import memory
from tests.conditions import result_faults
from tests.highs import solve_with_highs


def plan_of(tree, partitions=2):
    return compile_plan(flatten(tree), lambda work: partitions)


def fan(root, leaves):
    return bqdask.tree_from_outcomes(root, [[(1 / len(leaves), leaf) for leaf in leaves]])


def covering_lp(rng, rows, columns, linked=0, density=1.0):
    """Feasible and bounded, whatever the parent does."""
    A = sparse.random_array((rows, columns), density=density, rng=rng) + sparse.eye_array(rows, columns)
    T = rng.random((rows, linked)) / 10 if linked else None
    return NodeLP(rng.uniform(1, 2, columns), A, T=T, row_lower=rng.uniform(5, 10, rows))


def assert_solves(tree, **options):
    result = bqdask.solve(tree, **options)
    assert result.objective == pytest.approx(solve_with_highs(tree).objective, rel=1e-7)
    assert result_faults(tree, result) == []
    assert result.iterations < 30  # a wrong factor would still get there by refinement, but slowly


def test_nodes_whose_patterns_nearly_agree_share_a_group():
    rng = np.random.default_rng(0)
    tree = fan(NodeLP([0.1] * 3), [covering_lp(rng, 6, 9, 3, density=0.3) for _ in range(20)])
    assert [len(group.nodes) for group in plan_of(tree).arrangement.groups] == [1, 20]
    assert_solves(tree)


def test_nodes_whose_patterns_differ_widely_do_not():
    rng = np.random.default_rng(1)
    tree = fan(NodeLP([0.1]), [covering_lp(rng, 60, 90, 1, density=0.05) for _ in range(12)])
    assert len(plan_of(tree).arrangement.groups) > 2
    assert_solves(tree)


def test_equal_stages_share_one_symbolic_analysis():
    stage = NodeLP([1, 2], [[1, 1]], T=[[0.5, 0]], row_lower=1)
    programs = plan_of(bqdask.tree_from_outcomes(NodeLP([1, 2]), [[(1.0, stage)]] * 50)).programs
    assert len({id(program.layout.updates) for program in programs}) <= 3


@pytest.mark.parametrize("partitions", [1, 3])
def test_siblings_with_dense_tails_sum_their_schur_complements_for_the_right_parent(partitions):
    rng = np.random.default_rng(2)
    upper = np.where(np.arange(110) % 7, np.inf, 0.0)  # fixed columns lie in the border too
    middle, leaf = covering_lp(rng, 5, 110, 4).replace(upper=upper), covering_lp(rng, 70, 80, 110, density=0.1)
    leaves = [(1 / 3, leaf.replace(row_lower=leaf.row_lower * share)) for share in (1, 2, 3)]
    middles = [(0.5, middle), (0.5, middle.replace(c=middle.c / 4))]
    tree = bqdask.tree_from_outcomes(NodeLP([0.1] * 4), [middles, leaves])
    layout = plan_of(tree).programs[-1].layout
    assert layout.tail < layout.pivots
    assert_solves(tree, partitions=partitions)


@pytest.mark.parametrize(("siblings", "partitions"), [(2, 1), (11, 1), (3, 3)])
def test_a_tail_of_several_supernodes_reaches_a_part_of_a_wide_border(siblings, partitions):
    rng, plants = np.random.default_rng(4), 400
    part = covering_lp(rng, 250, 260, plants, density=0.03)
    links = np.zeros((3 * part.rows, plants))
    links[rng.integers(len(links), size=plants - 30), np.arange(30, plants)] = 1.0
    apart = sparse.eye_array(30, plants)  # rows that only the sparse columns reach
    leaf = NodeLP(
        np.r_[np.tile(part.c, 3), np.ones(30)],
        sparse.block_diag([part.A, part.A, part.A, sparse.eye_array(30)]),
        T=sparse.vstack([links, apart]),
        row_lower=np.r_[np.tile(part.row_lower, 3), np.ones(30)],
    )
    leaves = [leaf.replace(row_lower=leaf.row_lower * rng.uniform(1, 3)) for _ in range(siblings)]
    tree = fan(NodeLP(rng.uniform(0.01, 0.2, plants)), leaves)
    with patch("bqdask.plan.compiling._worth_merging", return_value=[]):
        layout = plan_of(tree, partitions).programs[-1].layout
        assert layout.supernodes > 2
        assert layout.pivots < layout.tail + layout.tail_steps < layout.steps
        assert_solves(tree, partitions=partitions)


@pytest.mark.parametrize(("partitions", "width"), [(2, 8), (4, 4), (16, 1)])
def test_nodes_share_as_many_lanes_as_a_partition_has_nodes_for_with_a_dense_tail_in_each(partitions, width):
    leaf = covering_lp(np.random.default_rng(5), 200, 300, 5, density=0.1)
    tree = fan(NodeLP([0.1] * 5), [leaf.replace(row_lower=leaf.row_lower * (1 + number / 9)) for number in range(16)])
    plan = plan_of(tree, partitions)
    assert plan.programs[-1].layout.supernodes
    assert [batch.width for batch in plan.batches[0]] == [width]
    assert_solves(tree, partitions=partitions)


def test_a_dense_column_does_not_fill_the_factor():
    rows = 400
    leaf = NodeLP([1] * rows + [150], np.c_[np.eye(rows), np.ones(rows)], T=np.ones((rows, 1)), row_lower=0)
    rng = np.random.default_rng(3)
    tree = fan(NodeLP([120]), [leaf.replace(row_lower=rng.uniform(1, 9, rows)) for _ in range(5)])
    assert plan_of(tree).programs[-1].layout.factor_size < 10 * rows
    assert_solves(tree)


@pytest.mark.parametrize("partitions", [2, 7, 300])
def test_partitions_have_equal_work_and_the_upper_parts_a_bounded_fan_in(partitions):
    graph = nx.balanced_tree(6, 5, nx.DiGraph)
    nx.set_node_attributes(graph, NodeLP([1]), "lp")
    nx.set_edge_attributes(graph, 1 / 6, "probability")
    tree = flatten(graph)
    work = np.where(tree.is_leaf, np.linspace(1, 3, len(graph)), 0.01)
    owner, children = partitioned(tree.parent, work, partitions)

    shares = np.bincount(owner, work)[:partitions]
    assert abs(shares - shares.mean()).max() < 2 * work.max()
    assert max(map(len, children)) <= PARTITIONING.fan_in
    parts = nx.DiGraph((part, child) for part, some in enumerate(children) for child in some)
    links = set(zip(owner[tree.parent[1:]].tolist(), owner[1:].tolist(), strict=True))
    assert all(nx.has_path(parts, above, below) for above, below in links)


def test_a_solve_that_cannot_fit_in_memory_is_refused(monkeypatch):
    leaf = covering_lp(np.random.default_rng(4), 50, 100, 1)
    monkeypatch.setattr(memory, "available_memory", lambda: 10**6)
    with pytest.raises(bqdask.InputError, match=r"1,000 scenarios needs about [\d,]+ MB .* cluster"):
        bqdask.solve(fan(NodeLP([1]), [leaf] * 1000))
