"""Generated problems: the paper's headline, and shapes that are hard to decompose or to compile.

Each takes one size and always gives the same tree. Each is feasible, and bounded as no cost is negative.
"""

from collections.abc import Callable, Iterable
from itertools import combinations, product

import networkx as nx
import numpy as np
from scipy import sparse

from benchmarks import linking
from bqdask import NodeLP
from bqdask.support.arrays import Floats
from graphs import control, portfolio

# Unmet demand costs several times any way of meeting it, so that it is the last resort.
SHORTAGE_COST = 30.0


def two_stages(root: NodeLP, leaves: Iterable[NodeLP]) -> nx.DiGraph:
    tree = nx.DiGraph()
    tree.add_nodes_from((node, {"lp": lp}) for node, lp in enumerate([root, *leaves]))
    tree.add_edges_from([(0, leaf) for leaf in range(1, len(tree))], probability=1 / (len(tree) - 1))
    return tree


def truss(scenarios: int) -> nx.DiGraph:
    """The lightest cantilever under random loads. The root is 10 x 70 and each leaf is 20 x 140.

    It has four layers of five joints, the last fixed to a wall. A row balances a joint's forces along one
    axis, and a column is a bar's tension or compression. The bars of the tip are chosen first.
    """
    rng = np.random.default_rng(0)
    layers = np.arange(20).reshape(4, 5)
    joints = np.array(list(product(range(4), range(5)))) + rng.uniform(-0.2, 0.2, (20, 2))
    bars = [bar for near in range(3) for bar in (*combinations(layers[near], 2), *product(*layers[near : near + 2]))]
    forces, lengths = np.zeros((20, 2, len(bars))), np.zeros(len(bars))
    for bar, (start, end) in enumerate(bars):
        lengths[bar] = np.linalg.norm(joints[end] - joints[start])
        forces[start, :, bar] = (joints[end] - joints[start]) / lengths[bar]
        forces[end, :, bar] = -forces[start, :, bar]
    A, c = np.kron(forces.reshape(40, -1), [1, -1]), lengths.repeat(2)

    root = NodeLP(c[:70], A[:10, :70], b=np.tile([0.0, 1.0], 5))
    leaf = NodeLP(c[70:], A[10:30, 70:], T=A[10:30, :70], b=np.zeros(20))
    return two_stages(root, (leaf.replace(b=loads) for loads in rng.normal(size=(scenarios, 20))))


def few_large(side: int) -> nx.DiGraph:
    """Eight scenarios of flow from depots through a lossy square grid, with a row for each junction."""
    rng = np.random.default_rng(1)
    grid = nx.grid_2d_graph(side, side).to_directed()
    ends = nx.incidence_matrix(grid, oriented=True)
    junctions, arcs = ends.shape
    ends.data[ends.data > 0] = rng.uniform(0.97, 1, arcs)
    depots = rng.choice(junctions, side, replace=False)
    leaf = NodeLP(
        np.r_[rng.uniform(0.1, 0.5, arcs), np.full(junctions, SHORTAGE_COST)],
        sparse.hstack([ends, sparse.eye_array(junctions)]),
        T=sparse.eye_array(junctions, format="csc")[:, depots],
        row_lower=0,
        upper=np.r_[rng.uniform(0.1, 0.5, arcs) * side, np.full(junctions, np.inf)],
    )
    leaves = (leaf.replace(row_lower=_demand(rng, junctions)) for _ in range(8))
    return two_stages(_capacities(rng, side), leaves)


def wide_root(scenarios: int) -> nx.DiGraph:
    """The capacities of 1,000 plants link the scenarios."""
    rng = np.random.default_rng(2)
    return _with_random_demand(rng, _shipping(rng, plants=1000, markets=200, links=10), scenarios)


def dense_column(scenarios: int) -> nx.DiGraph:
    """Each scenario may ration all of its 1,000 markets alike: one column with an entry in each."""
    rng = np.random.default_rng(3)
    plants, markets = 20, 1000
    lp = _shipping(rng, plants, markets, links=2)
    rationing = np.r_[np.zeros(plants), np.ones(markets)][:, None]
    c, A = np.append(lp.c, 0.3 * SHORTAGE_COST * markets), sparse.hstack([lp.A, rationing])
    return _with_random_demand(rng, NodeLP(c, A, T=lp.T, row_lower=0), scenarios)


def random_entries(scenarios: int) -> nx.DiGraph:
    """Every link loses a random share of its load, so no two scenarios have the same A."""
    rng = np.random.default_rng(4)
    plants, markets = 15, 30
    lp = _shipping(rng, plants, markets, links=4)

    def leaf() -> NodeLP:
        A = lp.A.copy()
        A.data = np.where(A.data > 0, rng.uniform(0.6, 1, A.nnz), A.data)
        return lp.replace(A=A, row_lower=np.r_[np.zeros(plants), _demand(rng, markets)])

    return two_stages(_capacities(rng, plants), (leaf() for _ in range(scenarios)))


def own_patterns(scenarios: int) -> nx.DiGraph:
    """Every scenario has its own set of open links, and so its own sparsity pattern."""
    rng = np.random.default_rng(5)
    plants, markets = 15, 30
    leaves = (_shipping(rng, plants, markets, links=4) for _ in range(scenarios))
    return two_stages(_capacities(rng, plants), leaves)


def deep_binary(stages: int) -> nx.DiGraph:
    """A cascade of reservoirs and two thermal plants meet a load, through seasons that are wet or dry."""
    rng = np.random.default_rng(6)
    dams = 5
    identity, downstream = np.eye(dams), np.eye(dams) - np.eye(dams, k=-1)
    water = np.hstack([identity, downstream, downstream, np.zeros((dams, 3))])  # stored, used, spilled
    power = np.r_[np.zeros(dams), rng.uniform(0.6, 1.2, dams), np.zeros(dams), 1, 1, 1]
    season = NodeLP(
        np.r_[np.zeros(3 * dams), 2, 6, SHORTAGE_COST],
        np.vstack([water, power]),
        T=-np.eye(dams + 1, 3 * dams + 3) * np.r_[np.ones(dams), 0][:, None],
        b=0,
        upper=np.r_[rng.uniform(4, 10, dams), np.arange(2, dams + 2), np.full(dams, np.inf), 3, 3, np.inf],
    )
    tree = nx.DiGraph()
    tree.add_node(1, lp=season.replace(T=None, b=np.r_[np.full(dams, 3.0), 18]))
    for node in range(2, 2**stages):
        inflows = (0.5 + node % 2) * _demand(rng, dams)
        tree.add_node(node, lp=season.replace(b=np.r_[inflows, rng.uniform(15, 21)]))
        tree.add_edge(node // 2, node, probability=0.5)
    return tree


def _demand(rng: np.random.Generator, markets: int) -> Floats:
    """About 1 in each market, and correlated."""
    return rng.lognormal(0, 0.2) * rng.lognormal(0, 0.3, markets)


def _capacities(rng: np.random.Generator, plants: int) -> NodeLP:
    """Capacity is bought first, within a budget."""
    prices = rng.uniform(2, 4, plants)
    return NodeLP(prices, [prices], row_upper=[300.0 * plants])


def _shipping(rng: np.random.Generator, plants: int, markets: int, links: int) -> NodeLP:
    """Each market is served from `links` plants, or goes short. The plants' rows come first."""
    sources = rng.random((markets, plants)).argsort(axis=1)[:, :links].ravel()
    shipments = np.arange(markets * links)
    rows = np.r_[sources, plants + shipments // links, plants + np.arange(markets)]
    columns = np.r_[shipments, np.arange(markets * (links + 1))]
    return NodeLP(
        np.r_[rng.uniform(1, 5, len(shipments)), np.full(markets, SHORTAGE_COST)],
        sparse.coo_array((np.where(rows < plants, -1.0, 1.0), (rows, columns))),
        T=sparse.eye_array(plants + markets, plants),
        row_lower=np.r_[np.zeros(plants), _demand(rng, markets)],
    )


def _with_random_demand(rng: np.random.Generator, leaf: NodeLP, scenarios: int) -> nx.DiGraph:
    plants = leaf.T[1].shape[1]
    demands = (np.r_[np.zeros(plants), _demand(rng, leaf.rows - plants)] for _ in range(scenarios))
    return two_stages(_capacities(rng, plants), (leaf.replace(row_lower=demand) for demand in demands))


def budget(periods: int) -> nx.DiGraph:
    """One node that makes and stores a product. A dense row caps the making, and a dense column is a standing order."""
    rng = np.random.default_rng(0)
    demand, same = rng.uniform(50, 150, periods), sparse.eye_array(periods)
    carried, ones = sparse.eye_array(periods, k=-1) - same, sparse.coo_array(np.ones((periods, 1)))
    lp = NodeLP(
        np.r_[rng.uniform(50, 100, periods), np.full(periods, 2.0), 70.0 * periods],
        sparse.block_array([[same, carried, ones], [ones.T, None, None]]),
        row_lower=np.r_[demand, 0.0],
        row_upper=np.r_[demand, 90.0 * periods],
    )
    tree = nx.DiGraph()
    tree.add_node(0, lp=lp)
    return tree


def chain(stages: int) -> nx.DiGraph:
    """Making and storing a product, with a node for each period."""
    rng = np.random.default_rng(0)
    first = NodeLP([50.0, 2.0], [[1.0, -1.0]], b=[0.0], upper=[np.inf, 900.0])
    later = first.replace(T=[[0.0, 1.0]])
    tree = nx.path_graph(stages, nx.DiGraph)
    tree.nodes[0]["lp"] = first
    for stage in range(1, stages):
        tree.nodes[stage]["lp"] = later.replace(c=[rng.uniform(50, 100), 2.0], b=[rng.uniform(50, 150)])
    return tree


def unstructured(rows: int) -> nx.DiGraph:
    """One covering LP, whose columns each have three rows that lie near each other."""
    rng = np.random.default_rng(0)
    column = np.arange(2 * rows).repeat(3)
    A = sparse.csr_array((rng.uniform(1, 2, 6 * rows), ((column // 2 + rng.integers(0, 40, 6 * rows)) % rows, column)))
    tree = nx.DiGraph()
    tree.add_node(0, lp=NodeLP(rng.uniform(1, 2, 2 * rows), A, row_lower=np.sign(A.sum(axis=1))))
    return tree


GENERATORS: dict[str, Callable[[int], nx.DiGraph]] = {
    generator.__name__.replace("_", "-"): generator
    for generator in (
        truss,
        few_large,
        wide_root,
        dense_column,
        random_entries,
        own_patterns,
        deep_binary,
        budget,
        chain,
        unstructured,
    )
} | {"portfolio": portfolio.build, "control": control.build, **linking.GENERATORS}
