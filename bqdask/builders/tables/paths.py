"""A table of scenario paths, checked and turned into arrays."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bqdask.builders.layers import distribution
from bqdask.builders.tables.cells import factorized, is_blank, shares, spelling
from bqdask.builders.tables.stage_order import stage_order
from bqdask.errors import ModelError
from bqdask.support.arrays import Floats, Ints, pick
from bqdask.support.warn import warn_of_input

LIKELY_SEPARATORS = (";", "\t", ",", "|", " ")
# A scenario's probability may differ by this share from row to row, as where each row computes it.
PROBABILITY_NOISE = 1e-12
STATING_THE_ORDER = "number the stages, or make the column a pd.Categorical(..., categories=[...], ordered=True)"


class Paths(NamedTuple):
    scenarios: list[Hashable]  # (scenario,) in order of appearance
    stages: list[Hashable]  # (stage,) in order of time
    probability: Floats  # (scenario,)
    outcome: Ints  # (scenario, stage) into outcomes; -1 after the scenario's end
    outcomes: list[dict[Any, Any]]  # the distinct rows, less the scenario and its probability
    data: pd.DataFrame  # the same, as a table


def read_paths(table: pd.DataFrame, scenario: Hashable, stage: Hashable, probability: Hashable | None) -> Paths:
    """The paths in a table with a row for each scenario and stage. The other arguments name its columns."""
    roles = {"scenario": scenario, "stage": stage, "probability": probability}
    table = _with_columns(table, {role: name for role, name in roles.items() if name is not None})
    scenario_of, scenarios = _numbered(table[scenario])
    stage_of, stages = _numbered(table[stage])
    if len(table) != len(scenarios) * len(stages):
        _check_spellings("scenario", scenarios, scenario_of, stage_of)
        _check_spellings("stage", stages, stage_of, scenario_of)
    order = np.array(_order_in_time(table[stage], stages, stage_of, scenarios, scenario_of))
    stage_of, stages = order.argsort()[stage_of], pick(stages, order)

    data = table.drop(columns=[name for name in (scenario, probability) if name is not None])
    outcome_of = distinct_rows(data)
    data = data.iloc[np.unique(outcome_of, return_index=True)[1]]
    outcome = np.full((len(scenarios), len(stages)), -1)
    outcome[scenario_of, stage_of] = outcome_of
    paths = Paths(
        scenarios,
        stages,
        np.full(len(scenarios), 1 / len(scenarios))
        if probability is None
        else _probabilities(table[probability], scenario_of, scenarios),
        outcome,
        data.to_dict("records"),
        data,
    )
    _check_stages(paths, scenario_of, stage_of)
    return paths


def differing_columns(paths: Paths, first: int, second: int) -> list[Hashable]:
    """Of two of the outcomes."""
    return [name for name, cells in paths.data.iloc[[first, second]].items() if factorized(cells)[0][1]]


def _with_columns(table: pd.DataFrame, roles: dict[str, Hashable]) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise ModelError(f"the table must be a DataFrame, as pandas.read_csv gives, not a {type(table).__name__}")
    if levels := [name for name in roles.values() if name in table.index.names and name not in table.columns]:
        table = table.reset_index(levels)
    for name in table.columns[table.columns.duplicated()]:
        raise ModelError(f"the table has two columns named {name!r}")
    for role, name in roles.items():
        if name not in table.columns:
            _check_separator(table, name)
            otherwise = {
                "stage": ", or melt a table that has a column for each stage",
                "probability": ", or give probability=None for equal chances",
            }.get(role, "")
            raise ModelError(
                f"the table has no column {name!r}, only {table.columns.tolist()!r:.300}: "
                f"name the right one with {role}=...{otherwise}"
            )
    table = pd.DataFrame(table).dropna(how="all")  # spreadsheets save blank lines
    if table.empty:
        raise ModelError("the table has no rows")
    return table


def _check_separator(table: pd.DataFrame, wanted: Hashable) -> None:
    for header in map(str, table.columns):
        if header.casefold().startswith("sep="):
            raise ModelError(
                f"the table's header is {header!r}, a spreadsheet's note of the separator: "
                f"read the file with pandas.read_csv(..., skiprows=1, sep={header[4:5] or ','!r})"
            )
        for separator in LIKELY_SEPARATORS:
            names = [name.strip(" \"'") for name in header.split(separator)]
            if len(names) > 1 and (len(table.columns) == 1 or (str(wanted) in names and separator != " ")):
                option = {" ": 'sep=r"\\s+"', "\t": 'sep="\\t"'}.get(separator, f'sep="{separator}"')
                commas = ', and decimal="," if its numbers have decimal commas' if separator in ";\t" else ""
                raise ModelError(
                    f"the table has no column {wanted!r}, but one named {header!r:.200}, so its file was read with "
                    f"the wrong separator: give pandas.read_csv {option}{commas}"
                )


def _check_spellings(role: str, labels: list[Hashable], label_of: Ints, other_of: Ints) -> None:
    """Labels that look alike are a slip if each has only what the other lacks, unlike the paths "Hh" and "hH"."""
    first: dict[str, int] = {}
    like = np.array([first.setdefault(spelling(label), number) for number, label in enumerate(labels)])
    cells = pd.Index(like[label_of] * (other_of.max() + 1) + other_of)
    is_slip = (like != np.arange(len(labels))) & ~np.isin(like, like[label_of[cells.duplicated()]])
    for slip in np.flatnonzero(is_slip):
        raise ModelError(
            f"{labels[like[slip]]!r} and {labels[slip]!r} seem to be two spellings of one {role}: make them the same"
        )


def _order_in_time(
    column: pd.Series, stages: list[Hashable], stage_of: Ints, scenarios: list[Hashable], scenario_of: Ints
) -> list[int]:
    if getattr(column.dtype, "ordered", False):
        return column.cat.categories.get_indexer(stages).argsort().tolist()
    backwards = np.flatnonzero(pd.Series(stage_of).groupby(scenario_of).diff() < 0)
    order = stage_order(stages, is_consistent=not len(backwards))
    if order is None:
        raise ModelError(
            f"scenario {scenarios[scenario_of[backwards[0]]]!r} has its rows in another order than earlier ones at "
            f"stage {stages[stage_of[backwards[0]]]!r}, and the labels spell no order: "
            f"list the rows in order of time, {STATING_THE_ORDER}"
        )
    if order.doubt:
        shown = [repr(stages[place]) for place in order.places]
        shown[6:-2] = ["..."] * (len(shown) > 8)
        warn_of_input(
            f"the order of the stages in column {column.name!r} is in doubt: {order.doubt}. "
            f"They are taken as {', '.join(shown)}. To state the order, {STATING_THE_ORDER}."
        )
    return order.places


def _numbered(column: pd.Series) -> tuple[Ints, list[Hashable]]:
    codes, values = column.factorize()
    for label in column.index[codes < 0].tolist():
        raise ModelError(f"the table's row with index {label!r} has nothing in column {column.name!r}")
    return codes, values.tolist()


def distinct_rows(data: pd.DataFrame) -> Ints:
    """A number for each row, the same for equal rows. Blank cells equal each other."""
    numbers = np.zeros(len(data), np.int64)
    for name, column in data.items():
        try:
            codes, count = factorized(column)
        except (TypeError, ValueError) as error:
            raise ModelError(f"column {name!r} must hold numbers, text or arrays: {error}") from None
        numbers = pd.factorize(numbers * count + codes)[0]
    return numbers


def _probabilities(column: pd.Series, scenario_of: Ints, scenarios: list[Hashable]) -> Floats:
    numbers = shares(column)
    for row in np.flatnonzero(np.isnan(numbers) & ~is_blank(column)):
        cell = column.iloc[row]
        advice = '; read the file with decimal=","' if re.fullmatch(r"\s*\d*,\d+\s*", str(cell)) else ""
        raise ModelError(f"scenario {scenarios[scenario_of[row]]!r}: the probability {cell!r} is not a number{advice}")
    least, most = pd.Series(numbers).groupby(scenario_of).agg(["min", "max"]).to_numpy().T
    for at in np.flatnonzero(np.isnan(least)):
        raise ModelError(f"scenario {scenarios[at]!r} has no probability in column {column.name!r}")
    for at in np.flatnonzero(most > least + PROBABILITY_NOISE * abs(least)):
        raise ModelError(
            f"scenario {scenarios[at]!r} has the probabilities {least[at]} and {most[at]}: "
            "give the probability of its whole path, on one of its rows or on all"
        )
    return distribution(least, scenarios, f"column {column.name!r}, taken once for each scenario")


def _check_stages(paths: Paths, scenario_of: Ints, stage_of: Ints) -> None:
    def refuse(scenario: int, fault: str, stage: int) -> ModelError:
        return ModelError(f"scenario {paths.scenarios[scenario]!r} {fault} stage {paths.stages[stage]!r}")

    for row in np.flatnonzero(pd.Index(scenario_of * len(paths.stages) + stage_of).duplicated()):
        raise refuse(scenario_of[row], "has two rows for", stage_of[row])
    present = paths.outcome >= 0
    for scenario, stage in np.argwhere(~present[:, :-1] & present[:, 1:]):
        raise refuse(scenario, "has no row for", stage)
    if len(short := np.flatnonzero(~present[:, -1])):
        others = f" (and {len(short) - 1} others end early too)" if len(short) > 1 else ""
        warn_of_input(
            f"scenario {paths.scenarios[short[0]]!r} has no row for the last stage, {paths.stages[-1]!r}, "
            f"so its leaf comes earlier{others}"
        )
