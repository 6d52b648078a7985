"""The plan merges nodes where that is cheaper, and everything that the user sees still speaks of their own."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import bqdask
from bqdask import NodeLP
from bqdask.model.flattening import flatten
from bqdask.plan.compiling import compile_plan
from bqdask.transforms.cutting import Cut
from tests.conditions import result_faults
from tests.highs import solve_with_highs
from tests.random_trees import random_tree
from tests.runtime.clusters import in_process


def planned_nodes(tree):
    return len(compile_plan(flatten(tree), lambda work: 2).arrangement.parent)


def plants(count=1500, probabilities=(0.6, 0.4 - 1e-9, 1e-9), shortage=np.inf):
    """Each plant's capacity is a link, and one demand row a scenario makes their term dense."""
    rng, tree = np.random.default_rng(0), nx.DiGraph()
    tree.add_node("build", lp=NodeLP(rng.uniform(1, 2, count), upper=1.0))
    A = sparse.block_array([[sparse.eye_array(count), None], [np.ones((1, count)), np.ones((1, 1))]])
    for number, probability in enumerate(probabilities):
        lp = NodeLP(
            np.r_[rng.uniform(1, 9, count), 20],
            A,
            T=-sparse.eye_array(count + 1, count),
            row_lower=np.r_[np.full(count, -np.inf), count * (0.3 + 0.4 * number)],
            row_upper=np.r_[np.zeros(count), np.inf],
            upper=np.r_[np.full(count, np.inf), shortage],
            row_names=[*map(str, range(count)), "demand"],
        )
        tree.add_node(f"year {number}", lp=lp)
        tree.add_edge("build", f"year {number}", probability=probability)
    return tree


def chains(stages, count):
    """Some scenarios, each a long chain of months with a store between them."""
    rng, first = np.random.default_rng(1), NodeLP([50, 2], [[1, -1]], b=[0], upper=[np.inf, 900])
    tree = nx.DiGraph()
    tree.add_node((0, 0), lp=first)
    for chain in range(count):
        for stage in range(1, stages):
            lp = first.replace(c=[rng.uniform(50, 100), 2], T=[[0, 1]], b=[rng.uniform(50, 150)])
            tree.add_node((chain, stage), lp=lp)
            tree.add_edge((chain * (stage > 1), stage - 1), (chain, stage), probability=1 / count if stage == 1 else 1)
    return tree


@pytest.mark.parametrize(("tree", "nodes"), [(plants(), 1), (plants(30), 4), (chains(300, 1), 1), (chains(200, 5), 6)])
def test_wide_links_and_long_chains_are_merged_and_each_node_is_still_optimal(tree, nodes):
    assert planned_nodes(tree) == nodes
    result = bqdask.solve(tree)
    assert result.objective == pytest.approx(solve_with_highs(tree).objective, rel=1e-7)
    assert result_faults(tree, result) == []
    assert set(result.x) == set(tree)


def test_a_certificate_names_the_users_node():
    tree = plants(shortage=0.0)
    result = bqdask.solve(tree)
    assert (planned_nodes(tree), result.status, result_faults(tree, result)) == (1, "infeasible", [])
    assert {violation.node for violation in result.certificate.violations} == {"year 2"}


def test_a_checkpoint_passes_between_a_merged_plan_and_the_users_tree(tmp_path, monkeypatch):
    tree = chains(100, 3)
    first = bqdask.solve(tree, max_iter=3, checkpoint=tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("bqdask.plan.compiling.first_cut", lambda tree: None)
        second = bqdask.solve(tree, max_iter=2, checkpoint=tmp_path)
    third = bqdask.solve(tree, checkpoint=tmp_path)
    for before, after in (first, second), (second, third):
        assert after.history[0][:3] == pytest.approx(before.history[-1][:3], rel=1e-9)
    assert result_faults(tree, third) == []


def test_a_solution_left_on_the_cluster_is_read_by_the_users_nodes():
    tree = chains(100, 3)
    local = bqdask.solve(tree, partitions=2)
    with in_process(2) as client, bqdask.solve(tree, scheduler=client, partitions=2, gather=False) as remote:
        for node in (0, 0), (2, 1), (1, 99):
            assert (remote.x[node] == local.x[node]).all()
            assert (remote.duals[node] == local.duals[node]).all()


@pytest.mark.parametrize("tree", [plants(), chains(100, 3)])
def test_factorize_takes_and_gives_vectors_by_the_users_nodes(tree):
    rng, form = np.random.default_rng(2), bqdask.extensive_form(tree)
    lps = {node: tree.nodes[node]["lp"] for node in form.tree.nodes}
    d = {node: rng.uniform(0.5, 2, lp.columns) for node, lp in lps.items()}
    b = {node: rng.normal(size=lp.rows) for node, lp in lps.items()}
    normal = form.A @ sparse.diags_array(np.concatenate(list(d.values()))) @ form.A.T
    with bqdask.factorize(tree, d) as factors:
        assert factors.solve(b).flat == pytest.approx(spsolve(normal.tocsc(), np.concatenate(list(b.values()))), 1e-6)


@pytest.mark.parametrize("seed", range(120))
def test_any_merge_of_a_random_tree_keeps_its_answer(seed, monkeypatch):
    def merged_at_random(given):
        top = np.arange(len(given.nodes))
        for node in np.flatnonzero(np.random.default_rng(seed).random(len(top)) < 0.5):
            top[node] = top[given.parent[node]] if node else 0
        heads, home = np.unique(top, return_inverse=True)
        homes = (home.repeat(np.diff(start)) for start in (given.row_start, given.column_start))
        return Cut(np.r_[-1, home[given.parent[heads[1:]]]], *homes)

    monkeypatch.setattr("bqdask.plan.compiling.first_cut", merged_at_random)
    tree = random_tree(seed)
    planted, result = tree.graph["planted"], bqdask.solve(tree, scheduler="sync", partitions=1 + seed % 3)
    assert result.status == planted.status
    assert result_faults(tree, result, planted.units) == []
