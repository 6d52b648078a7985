"""The Birge-Qi factorization on its own, for other people's interior point methods."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from bqdask.bq.normal import Eliminate, Factor, Substitute
from bqdask.errors import InputError
from bqdask.model.flattening import flatten
from bqdask.model.labels import is_pandas, match, split_vector
from bqdask.model.node import NodeLP
from bqdask.model.tree import FlatTree
from bqdask.parameters import NORMAL
from bqdask.plan.groups import Group
from bqdask.plan.plan import compile_plan
from bqdask.plan.recovery import chunks
from bqdask.plan.varying import Varying
from bqdask.result.values import NodeValues
from bqdask.runtime.backend import Backend
from bqdask.runtime.faults import despite_losses
from bqdask.solver.arguments import check_count
from bqdask.support.arrays import Floats


class Factors:
    """The factors of A D A', kept where they were made until `close`. `factorize` makes one.

    >>> from bqdask import NodeLP
    >>> tree = nx.DiGraph()
    >>> tree.add_node(0, lp=NodeLP([0.0, 0.0], [[1.0, 2.0]], b=[0.0]))
    >>> with factorize(tree, {0: [1.0, 1.0]}) as factors:
    ...     factors.solve({0: [10.0]})[0]
    array([2.])
    """

    def __init__(self, tree: FlatTree, d: Floats, backend: Backend) -> None:
        self._backend: Backend | None = backend
        self._plan = compile_plan(tree, backend.partitions, backend.is_local, _matrix_alone)
        self._tree, self._arrangement = tree, self._plan.arrangement
        self._runner = backend.runner(self._plan)
        backend.callback(self._runner.close)
        self._diagonal = self._runner.put([self._diagonal_of(part, d) for part in range(len(self._plan.parts))])
        _, self._factors = self._runner.run(Factor(), self._diagonal)

    def solve(self, b: Mapping[Hashable, ArrayLike]) -> NodeValues:
        """The dy with `A D A' dy = b`, refined to rounding level. Both map each node to an array over its rows.

        Raises InputError for a bad b, and numpy.linalg.LinAlgError if refinement does not converge.
        """
        if self._backend is None:
            raise InputError("these factors are closed")
        flat = _joined(self._tree, "row", b, "b")
        return despite_losses(lambda: self._refine(flat))

    def _refine(self, flat: Floats) -> NodeValues:
        tree, runner = self._tree, self._runner
        residual = side = runner.put([self._side_of(part, flat) for part in range(len(self._plan.parts))])
        so_far: list[Any] = []
        error = np.inf
        for _ in range(NORMAL.most_refinements):
            _, u = runner.run(Eliminate(), self._factors, residual)
            norms, v, residual = runner.run(Substitute(), self._diagonal, self._factors, side, u, *so_far)
            gained = norms.error < NORMAL.gain * error
            if norms.error < error:
                error, so_far = norms.error, [v]
            if error <= NORMAL.exact or not gained:
                break
        if not error <= NORMAL.accepted:
            raise np.linalg.LinAlgError(
                f"refinement did not converge: the relative residual is {error:.1e}. "
                "A D A' is singular, or too nearly so; look for dependent or empty rows."
            )
        dy = np.empty(tree.rows)
        runner.collect(so_far[0], lambda part, v: self._read(part, v, dy))
        return NodeValues(tree, tree.row_start, dy)

    def close(self) -> None:
        """Free the factors, and stop any workers that were started for them."""
        backend, self._backend, self._diagonal, self._factors = self._backend, None, None, None
        if backend is not None:
            backend.close()

    def __enter__(self) -> Factors:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _diagonal_of(self, part: int, d: Floats) -> Floats:
        plan, own_columns = self._plan, self._arrangement.columns
        diagonal = np.zeros(plan.parts[part].forest.sizes.vector)
        for whole in plan.batches[part]:
            group, layout = plan.groups[whole.group], plan.programs[whole.group].layout
            row_scale = plan.scaling.row[plan.skeleton.rows(whole.group)]
            column_scale = plan.scaling.column[plan.skeleton.columns(whole.group)]
            entries = np.arange(len(group.row))
            sum_by_row = csr_array((row_scale[group.row] ** 2, (entries, group.row)), (len(entries), group.rows))
            for batch in chunks(whole, layout.entries + layout.size):
                columns, values = self._arrangement.matrices(group, batch.members)
                normal = (d[columns] * values**2) @ sum_by_row
                own = d[own_columns.places(group.nodes[batch.members], np.arange(group.columns))]
                lanes = plan.lanes(part, batch, diagonal)
                batch.store(lanes, 0, np.where(normal > 0, NORMAL.regularization * normal, 1.0))
                batch.store(lanes, layout.size - group.columns, -(column_scale**2) / own)
        return diagonal

    def _side_of(self, part: int, b: Floats) -> Floats:
        plan = self._plan
        side = np.zeros(plan.parts[part].forest.sizes.vector)
        for batch in plan.batches[part]:
            group = plan.groups[batch.group]
            table = b[self._arrangement.rows.places(group.nodes[batch.members], np.arange(group.rows))]
            batch.store(plan.lanes(part, batch, side), 0, table * plan.scaling.row[plan.skeleton.rows(batch.group)])
        return side

    def _read(self, part: int, v: Floats, dy: Floats) -> None:
        plan = self._plan
        for batch in plan.batches[part]:
            group = plan.groups[batch.group]
            table = batch.load(plan.lanes(part, batch, v)[:, : group.rows])
            table = table * plan.scaling.row[plan.skeleton.rows(batch.group)]
            self._arrangement.rows.scatter(dy, group.nodes[batch.members], table)


def factorize(
    tree: nx.DiGraph | FlatTree,
    d: Mapping[Hashable, ArrayLike],
    *,
    scheduler: Any = None,
    workers: int | None = None,
    partitions: int | None = None,
) -> Factors:
    """Factor the paper's `A D A'`, where A is the tree's own matrix, with no slacks, presolve or bounds.

    `d` maps each node to D's positive entries for its columns. Labels are matched to names, here and in
    `Factors.solve`, as by `NodeLP`. The options are those of `solve`.

    Raises ModelError for a malformed tree, and InputError, naming the node, for a bad d.

    >>> from bqdask import NodeLP
    >>> tree = nx.DiGraph()
    >>> tree.add_node("now", lp=NodeLP([0.0], [[1.0]], b=[0.0]))
    >>> tree.add_node("then", lp=NodeLP([0.0], [[1.0]], T=[[1.0]], b=[0.0]))
    >>> tree.add_edge("now", "then", probability=1.0)
    >>> with factorize(tree, {"now": [1.0], "then": [1.0]}) as factors:
    ...     factors.solve({"now": [1.0], "then": [3.0]})["then"]
    array([2.])
    """
    check_count("workers", workers, 1)
    check_count("partitions", partitions, 1)
    flat = flatten(tree)
    flat.refuse_sums("factorize takes only rows that touch a node and its ancestors")
    diagonal = _joined(flat, "column", d, "d")
    for column in np.flatnonzero(diagonal <= 0):
        node = flat.nodes[flat.column_start.searchsorted(column, "right") - 1]
        raise InputError(f"node {node!r}: d must be positive, but holds {diagonal[column]:g}")
    backend = Backend(scheduler, workers, partitions)
    try:
        return Factors(flat, diagonal, backend)
    except BaseException:
        backend.close()
        raise


def _matrix_alone(group: Group) -> Group:
    """Equality rows and free columns, which the standard form leaves as they are."""
    zero, infinite = Varying(np.zeros(group.rows)), np.full(group.columns, np.inf)
    costs = Varying(np.zeros(group.columns))
    return group.linear()._replace(
        c=costs, lower=Varying(-infinite), upper=Varying(infinite), row_lower=zero, row_upper=zero
    )


def _joined(tree: FlatTree, kind: str, vectors: Mapping[Hashable, ArrayLike], name: str) -> Floats:
    """End to end. A node that needs no entries may be left out."""
    if not isinstance(vectors, Mapping):
        raise InputError(f"{name} must map each node to an array, but is a {type(vectors).__name__}")
    arrays, start = [], getattr(tree, f"{kind}_start")
    for node, size in zip(tree.nodes, np.diff(start).tolist(), strict=True):
        vector = vectors.get(node, ())
        if is_pandas(vector):
            vector = _by_name(vector, tree.lp(tree.index[node]), kind, f"{name} at node {node!r}")
        try:
            arrays.append(np.asarray(vector, np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"node {node!r}: {name} must hold numbers: {error}") from None
        if arrays[-1].shape != (size,):
            found = f"has shape {arrays[-1].shape}" if node in vectors else "is missing"
            raise InputError(f"node {node!r}: {name} {found}, but needs {size} entries")
    for node in vectors.keys() - tree.index.keys():
        raise InputError(f"{name} has an entry for node {node!r}, which is not in the tree")
    flat = np.concatenate(arrays)
    for place in np.flatnonzero(~np.isfinite(flat)):
        raise InputError(f"node {tree.nodes[start.searchsorted(place, 'right') - 1]!r}: {name} holds {flat[place]}")
    return flat


def _by_name(vector: Any, lp: NodeLP, kind: str, argument: str) -> Any:
    values, labels = split_vector(vector)
    order = labels and match(labels, lp.known_names(kind), getattr(lp, f"{kind}_names"), argument, f"its {kind}s")
    return values[order] if order else values
