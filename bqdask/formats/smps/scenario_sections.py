"""The SCENARIOS sections of a stoch file."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from bqdask.formats.smps.scenarios import Changes, ScenarioList, Scenarios, scenario_values
from bqdask.formats.smps.stoch_context import StochContext
from bqdask.formats.text.fields import Fields, is_number
from bqdask.support.arrays import Floats, Ints, by_label

_CORE = 0


class ScenarioReader:
    """Collects the scenarios in lists, each of which begins with the core."""

    def __init__(self, context: StochContext) -> None:
        self._context, self._source = context, context.source
        self._index: dict[str, int] = {}
        self._parents = [_CORE]
        self._branches: list[int | None] = [0]
        self._probabilities = [0.0]
        self._lines = [0]
        self._changes: list[dict[int, float]] = [{}]

    @property
    def count(self) -> int:
        return len(self._index)

    def read(self, lines: Iterator[Fields], mode: str) -> None:
        book = self._context.book
        changes: dict[int, float] | None = None
        for fields in lines:
            if fields[0].upper() == "SC" and not book.names_coefficient(fields):
                self._open(fields)
                self._changes.append(changes := {})
            elif changes is None:
                raise self._source.misshapen("an SC line")
            else:
                book.record(changes, fields, mode)

    def _open(self, fields: Fields) -> None:
        source = self._source
        period = fields[4:]
        if not self._context.may_be_period(period) and is_number(period[-1]):
            period.pop()  # SCIP's bound on the scenario's cost, which serves Benders' method and changes no optimum
        if len(fields) < 4 or not self._context.may_be_period(period):
            raise source.misshapen("SC, a scenario, its parent, a probability and a period")
        name, parent = (field.strip("'\"") for field in fields[1:3])
        if name in self._index:
            raise source.error(f"there is already a scenario named {name}")
        if parent not in self._index and parent.upper() != "ROOT":
            raise source.unknown("parent", parent, "the scenarios above", [*self._index, "ROOT"])
        if self._index and len(self._context.periods.names) == 1:
            raise source.error("a second scenario needs a second period, but the time file has only one")
        self._parents.append(self._index.get(parent, _CORE))
        self._probabilities.append(self._context.probability(fields[3]))
        self._branches.append(self._context.period(period))
        self._lines.append(source.line)
        self._index[name] = len(self._index) + 1

    def finish(self) -> Scenarios:
        entries, periods = self._context.book.entries, len(self._context.periods.names)
        scenarios = self._scenario_list()
        scenario = np.arange(len(self._changes)).repeat(list(map(len, self._changes)))
        entry = np.fromiter(chain.from_iterable(self._changes), np.int64)
        value = np.fromiter(chain.from_iterable(map(dict.values, self._changes)), np.float64)
        core_value = np.array([entry.core_value for entry in entries])
        period_of = np.array([entry.period for entry in entries], np.int64)
        # The first scenario may replace the first period's data, for all.
        scenario[(scenario == 1) & (period_of[entry] == 0)] = _CORE

        data = []
        by_period = zip(by_label(period_of, periods), by_label(period_of[entry], periods), strict=True)
        for period, (own, listed) in enumerate(by_period):
            changes = Changes(scenario[listed], own.searchsorted(entry[listed]), value[listed])
            data.append(scenario_values(scenarios, period, core_value[own], changes))
            self._refuse_changes_to_shared_nodes(scenarios, own, changes, *data[-1])
        return Scenarios(scenarios, data)

    def _scenario_list(self) -> ScenarioList:
        entries, last = self._context.book.entries, len(self._context.periods.names) - 1
        branch = np.array(
            [
                min((entries[entry].period for entry in changes), default=last) if given is None else given
                for given, changes in zip(self._branches, self._changes, strict=True)
            ]
        )
        branch[1:] = np.maximum(branch[1:], 1)  # all scenarios share the root
        probability = self._context.distribution(self._probabilities, "the scenarios", self._lines[1])
        return ScenarioList(["ROOT", *self._index], np.array(self._parents), branch, probability)

    def _refuse_changes_to_shared_nodes(
        self, scenarios: ScenarioList, entries: Ints, changes: Changes, values: Floats, node: Ints
    ) -> None:
        """Before it branches, a scenario may repeat its parent's values, but not change them."""
        for change in np.flatnonzero(values[node[changes.scenario], changes.position] != changes.value):
            scenario, names = changes.scenario[change], self._context.periods.names
            entry = self._context.book.entries[entries[changes.position[change]]]
            raise self._source.error(
                f"scenario {scenarios.names[scenario]} changes {entry.label}, which is in period "
                f"{names[entry.period]}, but shares its nodes before {names[scenarios.branch[scenario]]}",
                self._lines[scenario],
            )
