"""A table of scenario paths, checked and turned into arrays."""

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bqdask.arrays import Floats, Ints
from bqdask.builders.layers import distribution
from bqdask.errors import InputWarning, ModelError


class Paths(NamedTuple):
    scenarios: list[Hashable]  # (scenario,) in order of appearance
    stages: list[Hashable]  # (stage,) in order of time
    probability: Floats  # (scenario,)
    outcome: Ints  # (scenario, stage) into outcomes; -1 after the scenario's end
    outcomes: list[dict[Any, Any]]  # the distinct rows, less the scenario and its probability


def read_paths(table: pd.DataFrame, scenario: Hashable, stage: Hashable, probability: Hashable | None) -> Paths:
    """The paths in a table with a row for each scenario and stage. The other arguments name its columns."""
    roles = {"scenario": scenario, "stage": stage, "probability": probability}
    table = _with_columns(table, {role: name for role, name in roles.items() if name is not None})
    scenario_of, scenarios = _numbered(table[scenario], in_order=False)
    # Text has no order of time ("Apr" < "Jan", "t10" < "t2"), so there the table's own order decides.
    ordered = table[stage].dtype.kind in "iufmM" or getattr(table[stage].dtype, "ordered", False)
    stage_of, stages = _numbered(table[stage], in_order=ordered)

    data = table.drop(columns=[name for name in (scenario, probability) if name is not None])
    outcome_of = _distinct_rows(data)
    outcome = np.full((len(scenarios), len(stages)), -1)
    outcome[scenario_of, stage_of] = outcome_of
    paths = Paths(
        scenarios,
        stages,
        np.full(len(scenarios), 1 / len(scenarios))
        if probability is None
        else _probabilities(table[probability], scenario_of, scenarios),
        outcome,
        data.iloc[np.unique(outcome_of, return_index=True)[1]].to_dict("records"),
    )
    _check_stages(paths, scenario_of, stage_of, ordered)
    return paths


def _with_columns(table: pd.DataFrame, roles: dict[str, Hashable]) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise ModelError(f"the table must be a DataFrame, as pandas.read_csv gives, not a {type(table).__name__}")
    if levels := [name for name in roles.values() if name in table.index.names and name not in table.columns]:
        table = table.reset_index(levels)
    for name in table.columns[table.columns.duplicated()]:
        raise ModelError(f"the table has two columns named {name!r}")
    for role, name in roles.items():
        if name not in table.columns:
            otherwise = {
                "stage": ", or melt a table that has a column for each stage",
                "probability": ", or give probability=None for equal chances",
            }.get(role, "")
            raise ModelError(
                f"the table has no column {name!r}, only {table.columns.tolist()!r:.300}: "
                f"name the right one with {role}=...{otherwise}"
            )
    table = table.dropna(how="all")  # spreadsheets save blank lines
    if table.empty:
        raise ModelError("the table has no rows")
    return table


def _numbered(column: pd.Series, in_order: bool) -> tuple[Ints, list[Hashable]]:
    codes, values = column.factorize(sort=in_order)
    for label in column.index[codes < 0].tolist():
        raise ModelError(f"the table's row with index {label!r} has nothing in column {column.name!r}")
    return codes, values.tolist()


def _distinct_rows(data: pd.DataFrame) -> Ints:
    """A number for each row, the same for equal rows. Blank cells equal each other."""
    numbers = np.zeros(len(data), np.int64)
    for name, column in data.items():
        try:
            codes, values = column.factorize(use_na_sentinel=False)
        except TypeError as error:
            raise ModelError(f"column {name!r} must hold numbers, text or tuples: {error}") from None
        numbers = pd.factorize(numbers * len(values) + codes)[0]
    return numbers


def _probabilities(column: pd.Series, scenario_of: Ints, scenarios: list[Hashable]) -> Floats:
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(np.isnan(numbers) & column.notna().to_numpy()):
        raise ModelError(
            f"scenario {scenarios[scenario_of[row]]!r}: the probability {column.iloc[row]!r} is not a number"
        )
    least, most = pd.Series(numbers).groupby(scenario_of).agg(["min", "max"]).to_numpy().T
    for at in np.flatnonzero(np.isnan(least)):
        raise ModelError(f"scenario {scenarios[at]!r} has no probability in column {column.name!r}")
    for at in np.flatnonzero(least != most):
        raise ModelError(
            f"scenario {scenarios[at]!r} has the probabilities {least[at]} and {most[at]}: "
            "give the probability of its whole path, on one of its rows or on all"
        )
    return distribution(least, scenarios, f"column {column.name!r}, taken once for each scenario")


def _check_stages(paths: Paths, scenario_of: Ints, stage_of: Ints, ordered: bool) -> None:
    def refuse(scenario: int, fault: str, stage: int, advice: str = "") -> ModelError:
        return ModelError(f"scenario {paths.scenarios[scenario]!r} {fault} stage {paths.stages[stage]!r}{advice}")

    for row in np.flatnonzero(pd.Index(scenario_of * len(paths.stages) + stage_of).duplicated()):
        raise refuse(scenario_of[row], "has two rows for", stage_of[row])
    if not ordered:
        for row in np.flatnonzero(pd.Series(stage_of).groupby(scenario_of).diff() < 0):
            advice = "; stages that are text must be listed in order, or be an ordered Categorical"
            raise refuse(scenario_of[row], "has its rows in another order than earlier ones at", stage_of[row], advice)
    present = paths.outcome >= 0
    for scenario, stage in np.argwhere(~present[:, :-1] & present[:, 1:]):
        raise refuse(scenario, "has no row for", stage)
    if len(short := np.flatnonzero(~present[:, -1])):
        others = f" (and {len(short) - 1} others end early too)" if len(short) > 1 else ""
        warnings.warn(
            f"scenario {paths.scenarios[short[0]]!r} has no row for the last stage, {paths.stages[-1]!r}, "
            f"so its leaf comes earlier{others}",
            InputWarning,
            stacklevel=4,
        )
