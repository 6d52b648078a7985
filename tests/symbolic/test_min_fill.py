"""The ordering, against elimination on a dense table."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from bqdask.symbolic import min_fill
from bqdask.symbolic.cliques import Cliques
from bqdask.symbolic.min_fill import Budget, eliminate


def random_cliques(rng, vertices, count):
    return Cliques.join([Cliques.of_all(rng.permutation(vertices)[: rng.integers(1, 6)]) for _ in range(count)])


def adjacency(cliques, vertices):
    incidence = np.zeros((len(cliques.sizes), vertices))
    incidence[cliques.owners, cliques.members] = 1
    return (incidence.T @ incidence > 0) & ~np.eye(vertices, dtype=bool)


@pytest.mark.parametrize("seed", range(60))
def test_heights_and_what_remains_are_those_of_eliminating_in_that_order(seed):
    rng = np.random.default_rng(seed)
    vertices = rng.integers(5, 150)
    cliques, active = random_cliques(rng, vertices, rng.integers(1, 2 * vertices)), rng.random(vertices) < 0.8
    order, heights, remaining = eliminate(cliques, active, Budget())
    assert sorted(order) == np.flatnonzero(active).tolist()
    table = adjacency(cliques, vertices)
    for pivot, height in zip(order, heights, strict=True):
        assert table[pivot].sum() == height
        table |= np.outer(table[pivot], table[pivot]) & ~np.eye(vertices, dtype=bool)
        table[pivot] = table[:, pivot] = False
    assert (adjacency(remaining, vertices) == table).all()


def test_a_grid_fills_no_more_than_under_minimum_degree():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(60, 60))
    found = eliminate(Cliques.of_pairs(*np.array(graph.edges).T), np.ones(len(graph), bool), Budget())
    matrix = (nx.laplacian_matrix(graph) + sparse.eye_array(len(graph))).tocsc()
    superlu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert found.height.sum() <= 1.05 * (superlu.L.nnz - len(graph))


def test_the_work_is_linear_though_a_passive_vertex_is_in_every_clique(monkeypatch):
    pauses, count = [], 100_000
    monkeypatch.setattr(min_fill, "check_cancelled", lambda: pauses.append(None))
    path = np.c_[np.arange(count - 1), np.arange(1, count), np.full(count - 1, count)]
    found = eliminate(Cliques(np.arange(0, path.size + 1, 3), path.ravel()), np.arange(count + 1) < count, Budget())
    assert found.height.max() == 2
    assert not pauses  # so it read fewer than 200 list entries a vertex


def test_an_ordering_over_its_budget_ends_early_with_a_lower_bound():
    rng, count = np.random.default_rng(0), 150_000
    cliques = Cliques.of_pairs(
        np.tile(np.arange(count), 4), np.tile(np.arange(count), 4) ^ rng.integers(1, 2**17, 4 * count)
    )
    active = np.ones(cliques.members.max() + 1, bool)
    whole, cut_short = (eliminate(cliques, active, budget) for budget in (Budget(), Budget(entries=1e6)))
    assert 1e6 < cut_short.height.sum() < whole.height.sum()
    assert (np.sort(cut_short.order) == np.arange(len(active))).all()
