"""The tree of an mpi-sppy model, whose scenarios are whole Pyomo models that name the nodes they share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from bqdask.builders.pyomo.form import Reader
from bqdask.builders.pyomo.making import BATCHES_PER_THREAD, ModelBatch, on_workers, one_model, runs
from bqdask.builders.pyomo.mpisppy_scenario import Scenario, Slot, WholeScenario, read_scenario, split_scenario
from bqdask.builders.pyomo.pool import ColumnData, Pool, RowData, SparseRows, Squares
from bqdask.errors import ModelError
from bqdask.model.flattening import PROBABILITY_SLACK
from bqdask.model.node import NodeLP
from bqdask.model.validation import admit_nothing, impossible_bounds
from bqdask.support.arrays import Floats, pick
from bqdask.support.extras import require
from bqdask.support.warn import warn_of_input


def tree_from_mpisppy(
    scenario_names: Iterable[Hashable],
    scenario_creator: Callable[..., Any],
    scenario_creator_kwargs: Mapping[str, Any] | None = None,
    *,
    relax_integers: bool = False,
    scheduler: Any = None,
    workers: int | None = None,
) -> nx.DiGraph:
    """The tree with the optimum of mpi-sppy's `create_EF`, which takes the same first three arguments.

    Inner nodes keep their names, such as "ROOT", and leaves take the scenarios'. A variable that no node
    lists belongs to the leaf. A row belongs to its deepest variable's node, once for each distinct version;
    later versions are named "row@scenario". A shared variable has its scenarios' mean cost and tightest
    bounds.

    With a `scheduler` that is "processes", an address, a cluster or a Client, its workers make the models, and
    the tree is the same. Otherwise this process makes them, one at a time. `workers` is as in `solve`.

    Raises ModelError, naming the scenario and component, for a nonlinear term, a number that cannot be
    evaluated, the use of an integer variable without `relax_integers`, or node lists that disagree. Raises
    ImportError without Pyomo.

    >>> import contextlib, io, pyomo.environ as pyo
    >>> with contextlib.redirect_stdout(io.StringIO()):  # mpi-sppy prints a banner
    ...     from mpisppy.utils.sputils import attach_root_node
    >>> def scenario_creator(name):
    ...     model = pyo.ConcreteModel()
    ...     model.order, model.rush = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    ...     model.meet = pyo.Constraint(expr=model.order + model.rush >= {"low": 2, "high": 6}[name])
    ...     model.cost = pyo.Objective(expr=model.order + 3 * model.rush)
    ...     attach_root_node(model, model.order, [model.order])
    ...     return model
    >>> tree = tree_from_mpisppy(["low", "high"], scenario_creator)
    >>> {node: lp.column_names for node, lp in tree.nodes(data="lp")}
    {'ROOT': ('order',), 'low': ('rush',), 'high': ('rush',)}
    """
    require("pyomo", "pyomo")
    pool = Pool()
    shared: dict[Hashable, _SharedNode] = {}
    leaves: list[_Leaf] = []
    names = _distinct_names(scenario_names)
    read = partial(_read, scenario_creator, dict(scenario_creator_kwargs or {}), relax_integers)
    wholes = on_workers(scheduler, workers, read, partial(_batches, names), lambda at: f"scenario {names[at]!r}")
    wholes = wholes or read(names)
    held_names = _held_names(wholes)
    wholes.reverse()
    for number, name in enumerate(names):
        whole = wholes.pop()
        scenario = split_scenario(whole, held_names)
        for stage, node in enumerate(scenario.nodes):
            if node.name not in shared:
                if shared and not stage:
                    raise ModelError(f"scenario {name!r} starts at {node.name!r}, not at {next(iter(shared))!r}")
                shared[node.name] = _SharedNode(name, scenario, stage)
            shared[node.name].add(number, name, scenario, stage)
        lp = pool.node_lp(scenario.columns[-1], scenario.rows[-1], scenario.column_start, whole.constant)
        leaves.append(_Leaf(name, scenario.nodes[-1].name, lp, whole.sense, whole.probability))
        if whole.sense != leaves[0].sense:
            raise ModelError(f"scenarios {leaves[0].name!r} and {name!r} optimize in opposite senses")
    return _tree(shared, leaves, _probabilities(leaves), pool)


def _read(
    creator: Callable[..., Any], kwargs: Mapping[str, Any], relax_integers: bool, names: list[Hashable]
) -> list[WholeScenario]:
    def create(name: Hashable) -> Any:
        try:
            return creator(name, **kwargs)
        except Exception as error:
            error.add_note(f"while creating scenario {name!r}")
            raise

    reader, wholes = Reader(), []
    for name in names:
        with one_model():
            wholes.append(read_scenario(name, create(name), relax_integers, reader))
    return wholes


def _batches(names: list[Hashable], threads: int) -> list[ModelBatch]:
    return [ModelBatch(run, [names[run.start : run.stop]]) for run in runs(len(names), BATCHES_PER_THREAD * threads)]


def _held_names(wholes: list[WholeScenario]) -> dict[Hashable, dict[Slot, str]]:
    """The names of each node's variables, of which any one scenario may lack some."""
    held_names: dict[Hashable, dict[Slot, str]] = {}
    for whole in wholes:
        for node in whole.nodes:
            known = held_names.setdefault(node.name, {})
            for slot in node.held.keys() - known.keys():
                known[slot] = whole.columns.names[node.held[slot]]
    return held_names


class _Leaf(NamedTuple):
    name: Hashable
    parent: Hashable
    lp: NodeLP
    sense: str
    probability: float | str | None


class _Row(NamedTuple):
    name: str
    columns: tuple[int, ...]
    values: tuple[float, ...]
    lower: float
    upper: float


class _SharedNode:
    """What the scenarios through an inner node say of it."""

    def __init__(self, first: Hashable, scenario: Scenario, stage: int) -> None:
        self.name, self.stage, self.first = scenario.nodes[stage].name, stage, first
        self.parent = scenario.nodes[stage - 1].name if stage else None
        self.stated_probability = scenario.nodes[stage].cond_prob
        self.scenarios: list[int] = []
        self._listed, self._column_start = scenario.listed[stage], scenario.column_start[: stage + 2]
        self._columns = scenario.columns[stage]
        self._names: list[Hashable] = []  # of its scenarios
        self._tightest = np.zeros((2, len(self._columns.c)), np.int64)  # which of them gave each lower and upper bound
        self._costs: list[Floats] = []
        self._squares: list[Squares] = []
        self._rows: dict[_Row, str] = {}  # each version, and its name in the tree
        self._row_names: set[str] = set()
        self._last_rows: tuple[Any, ...] = ()

    def add(self, number: int, name: Hashable, scenario: Scenario, stage: int) -> None:
        both = f"node {self.name!r}: scenarios {self.first!r} and {name!r}"
        parent = scenario.nodes[stage - 1].name if stage else None
        if parent != self.parent:
            raise ModelError(f"{both} give it different parents, {self.parent!r} and {parent!r}")
        if scenario.listed[stage] != self._listed:
            counts = f"{len(self._listed)} and {len(scenario.listed[stage])}"
            raise ModelError(f"{both} list nonanticipative variables that do not match ({counts} of them)")
        columns = scenario.columns[stage]
        self.scenarios.append(number)
        self._costs.append(columns.c.copy())  # a view would keep the whole scenario's
        self._tighten(name, columns)
        rows = scenario.rows[stage]
        self._squares.append(rows.squares)
        as_bytes = rows.names, *(part.tobytes() for part in (*rows.matrix, rows.lower, rows.upper))
        if as_bytes != self._last_rows:  # most scenarios repeat what the one before has said
            self._last_rows = as_bytes
            self._add_rows(name, rows)

    def _tighten(self, name: Hashable, columns: ColumnData) -> None:
        known = self._columns
        self._tightest[np.array([columns.lower > known.lower, columns.upper < known.upper])] = len(self._names)
        self._names.append(name)
        lower, upper = np.maximum(known.lower, columns.lower), np.minimum(known.upper, columns.upper)
        self._columns = known._replace(lower=lower, upper=upper)

    def _check_bounds(self) -> None:
        names, _, lower, upper = self._columns
        for at in np.flatnonzero(admit_nothing(lower, upper) & (lower > upper)).tolist():
            one, other = pick(self._names, self._tightest[:, at])
            raise ModelError(
                f"node {self.name!r}: the shared variable {names[at]} has {impossible_bounds(lower[at], upper[at])}: "
                f"scenario {one!r} sets the lower one, and scenario {other!r} the upper"
            )

    def _add_rows(self, name: Hashable, rows: RowData) -> None:
        for row in _each_row(rows):
            if row not in self._rows:
                self._rows[row] = f"{row.name}@{name}" if row.name in self._row_names else row.name
                self._row_names.add(row.name)

    def lp(self, probability: Floats, pool: Pool) -> NodeLP:
        self._check_bounds()
        costs, weights = np.array(self._costs), probability[self.scenarios]
        # The mean of the differences, so that a cost on which all agree is kept to the last bit.
        mean = costs[0] + np.average(costs - costs[0], axis=0, weights=weights if weights.any() else None)
        rows = list(self._rows)
        matrix = SparseRows(
            np.arange(len(rows)).repeat([len(row.values) for row in rows]),
            np.array([column for row in rows for column in row.columns], np.int64),
            np.array([value for row in rows for value in row.values], float),
        )
        lower, upper = np.array([row.lower for row in rows]), np.array([row.upper for row in rows])
        squares = _mean_squares(self._squares, weights if weights.any() else np.ones(len(weights)))
        row_data = RowData(list(self._rows.values()), matrix, lower, upper, squares)
        return pool.node_lp(self._columns._replace(c=mean), row_data, self._column_start)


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


def _distinct_names(scenario_names: Iterable[Hashable]) -> list[Hashable]:
    if isinstance(scenario_names, str) or not isinstance(scenario_names, Iterable):
        raise ModelError(f"the first argument lists the scenarios' names, but is {scenario_names!r:.60}")
    counts = Counter(iter(scenario_names))
    if not counts:
        raise ModelError("there are no scenario names")
    for name, count in counts.items():
        if count > 1:
            raise ModelError(f"scenario {name!r} is named {count} times")
    return list(counts)


def _probabilities(leaves: list[_Leaf]) -> Floats:
    """As in mpi-sppy: equal if any is missing, and divided by their sum."""
    equal = 1 / len(leaves)
    given = np.array([leaf.probability if isinstance(leaf.probability, float) else equal for leaf in leaves])
    if silent := [leaf.name for leaf in leaves if leaf.probability is None]:
        if (given != equal).any():
            warn_of_input(f"scenario {silent[0]!r} has no _mpisppy_probability, so all count as equally likely")
        return np.full(len(leaves), equal)
    if not given.any():
        raise ModelError("every scenario has the probability zero")
    if abs(given.sum() - 1) > PROBABILITY_SLACK:
        warn_of_input(f"the scenarios' probabilities sum to {given.sum():.6g}, and are divided by that")
    return given / given.sum()


def _tree(shared: dict[Hashable, _SharedNode], leaves: list[_Leaf], probability: Floats, pool: Pool) -> nx.DiGraph:
    mass = {name: float(probability[node.scenarios].sum()) for name, node in shared.items()}

    def conditional(parent: Hashable, own_mass: float, scenarios: int) -> float:
        # Below a node of probability zero any distribution will do.
        return own_mass / mass[parent] if mass[parent] else scenarios / len(shared[parent].scenarios)

    tree = nx.DiGraph(sense=leaves[0].sense)
    contradictions = []
    for name, node in shared.items():
        tree.add_node(name, stage=node.stage, lp=node.lp(probability, pool))
        if node.stage:
            implied, stated = conditional(node.parent, mass[name], len(node.scenarios)), node.stated_probability
            tree.add_edge(node.parent, name, probability=implied)
            if stated is not None and mass[node.parent] and abs(stated - implied) > PROBABILITY_SLACK:
                contradictions.append(
                    f"node {name!r} has cond_prob {stated:.6g}, but its scenarios give it {implied:.6g}"
                )
    if contradictions:
        warn_of_input(f"{contradictions[0]}. As in mpi-sppy's extensive form, only _mpisppy_probability counts.")
    for leaf, own_mass in zip(leaves, probability.tolist(), strict=True):
        label = f"{leaf.name}/leaf" if leaf.name in shared else leaf.name
        tree.add_node(label, stage=shared[leaf.parent].stage + 1, lp=leaf.lp)
        tree.add_edge(leaf.parent, label, probability=conditional(leaf.parent, own_mass, 1))
    return tree
