"""The LP of an inner node of an mpi-sppy model, from what each of its scenarios says of it."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from bqdask.builders.pyomo.making import same
from bqdask.builders.pyomo.mpisppy_scenario import Scenario
from bqdask.builders.pyomo.pool import ColumnData, Pool, RowData, SparseRows, Squares
from bqdask.errors import ModelError
from bqdask.model.node import NodeLP
from bqdask.model.validation import admit_nothing, impossible_bounds
from bqdask.support.arrays import Floats, Ints, distinct


class ScenarioShare(NamedTuple):
    """What one scenario says of a node."""

    scenario: Hashable
    listed: tuple[int, ...]
    column_start: Ints
    columns: ColumnData
    rows: RowData


class _Row(NamedTuple):
    name: str
    columns: tuple[int, ...]
    values: tuple[float, ...]
    lower: float
    upper: float


def add_share(shares: list[ScenarioShare], name: Hashable, scenario: Scenario, stage: int) -> None:
    """Most scenarios repeat what the one before has said, and then hold its objects."""
    names, *vectors = scenario.columns[stage]
    columns = ColumnData(names, *map(np.copy, vectors))  # a view would keep the whole scenario's
    parts = scenario.listed[stage], scenario.column_start[: stage + 2], columns, scenario.rows[stage]
    before = shares[-1][1:] if shares else parts
    shares.append(
        ScenarioShare._make([name, *(old if same(old, new) else new for old, new in zip(before, parts, strict=True))])
    )


def merged(node: Hashable, weights: Floats, shares: list[ScenarioShare], pool: Pool) -> NodeLP:
    """With the mean cost, the tightest bounds, and each version of each row. `weights` has one for each share."""
    first = shares[0]
    for share in shares:
        if share.listed != first.listed:
            raise ModelError(
                f"node {node!r}: scenarios {first.scenario!r} and {share.scenario!r} list nonanticipative variables "
                f"that do not match ({len(first.listed)} and {len(share.listed)} of them)"
            )
    weights = weights if weights.any() else np.ones(len(weights))
    costs = np.array([share.columns.c for share in shares])
    # The mean of the differences, so that a cost on which all agree is kept to the last bit.
    mean = costs[0] + np.average(costs - costs[0], axis=0, weights=weights)
    columns = ColumnData(first.columns.names, mean, *_tightest_bounds(node, shares))
    squares = _mean_squares([share.rows.squares for share in shares], weights)
    return pool.node_lp(columns, _all_rows(shares)._replace(squares=squares), first.column_start)


def _tightest_bounds(node: Hashable, shares: list[ScenarioShare]) -> tuple[Floats, Floats]:
    versions, which = distinct([share.columns for share in shares])
    lowers, uppers = np.array([own.lower for own in versions]), np.array([own.upper for own in versions])
    lower, upper = lowers.max(axis=0), uppers.min(axis=0)
    for at in np.flatnonzero(admit_nothing(lower, upper) & (lower > upper)).tolist():
        one, other = shares[lowers[which, at].argmax()], shares[uppers[which, at].argmin()]
        name = versions[0].names[at]
        raise ModelError(
            f"node {node!r}: the shared variable {name} has {impossible_bounds(lower[at], upper[at])}: "
            f"scenario {one.scenario!r} sets the lower one, and scenario {other.scenario!r} the upper"
        )
    return lower, upper


def _all_rows(shares: list[ScenarioShare]) -> RowData:
    rows: dict[_Row, str] = {}  # each version, and its name in the tree
    names, last = set(), None
    for share in shares:
        for row in () if share.rows is last else _each_row(share.rows):
            if row not in rows:
                rows[row] = f"{row.name}@{share.scenario}" if row.name in names else row.name
                names.add(row.name)
        last = share.rows
    matrix = SparseRows(
        np.arange(len(rows)).repeat([len(row.values) for row in rows]),
        np.array([column for row in rows for column in row.columns], np.int64),
        np.array([value for row in rows for value in row.values], float),
    )
    lower, upper = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
    return RowData(list(rows.values()), matrix, lower, upper)


def _mean_squares(squares: list[Squares], weights: Floats) -> Squares:
    if len({b"".join(part.tobytes() for part in one) for one in squares}) == 1:
        return squares[0]
    one, other, values = map(np.concatenate, zip(*squares, strict=True))
    return Squares(one, other, values * (weights / weights.sum()).repeat([len(some.values) for some in squares]))


def _each_row(rows: RowData) -> Iterable[_Row]:
    start = rows.matrix.rows.searchsorted(np.arange(len(rows.names) + 1)).tolist()
    columns, values = rows.matrix.columns.tolist(), rows.matrix.values.tolist()
    for row, name in enumerate(rows.names):
        entries = slice(start[row], start[row + 1])
        yield _Row(name, tuple(columns[entries]), tuple(values[entries]), rows.lower[row], rows.upper[row])
