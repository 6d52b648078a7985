"""The time file: the period of each row and column."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from bqdask.arrays import Ints
from bqdask.errors import InputError
from bqdask.smps.core import OBJECTIVE, Core
from bqdask.smps.source import Fields, Source

_SECTIONS = {"PERIODS": 1, "ROWS": 0, "COLUMNS": 0}
_UNASSIGNED = -1


@dataclass(frozen=True, eq=False)
class Periods:
    names: list[str]  # (period,)
    of_row: Ints  # (row,)
    of_column: Ints  # (column,)

    @staticmethod
    def single(core: Core) -> Periods:
        return Periods(["PERIOD1"], np.zeros(len(core.row_names), int), np.zeros(len(core.column_index), int))

    def find(self, name: str) -> int | None:
        """The period of this name, in whatever case."""
        return self._index.get(name, self._index.get(name.upper()))

    @cached_property
    def _index(self) -> dict[str, int]:
        exact = {name: period for period, name in enumerate(self.names)}
        return {name.upper(): period for name, period in exact.items()} | exact


def read_periods(source: Source, core: Core) -> Periods:
    index: dict[str, int] = {}
    starts: list[tuple[int, int]] = []  # each period's first column and row
    of_row, of_column = (
        np.full(len(core.row_names), _UNASSIGNED),
        np.full(len(core.column_index), _UNASSIGNED),
    )
    for (section, *words), lines in source.sections(_SECTIONS):
        if section == "PERIODS":
            if words and words[0].upper() not in ("IMPLICIT", "EXPLICIT", "LP", "IP", "MIP"):
                raise source.error(f"PERIODS {words[0]} is not supported; expected IMPLICIT or EXPLICIT")
            _read_names(source, core, lines, index, starts)
        elif starts:
            raise source.error(f"a {section} section belongs with PERIODS EXPLICIT, which lists names only")
        elif section == "ROWS":
            _assign(source, core, lines, "row", index, of_row)
        else:
            _assign(source, core, lines, "column", index, of_column)
    if not index:
        raise source.error("the file ends without any periods")
    if starts:
        first_columns, first_rows = np.array(starts)[1:].T
        of_row = first_rows.searchsorted(np.arange(len(of_row)), "right")
        of_column = first_columns.searchsorted(np.arange(len(of_column)), "right")
    for kind, names, period in (("row", core.row_names, of_row), ("column", core.column_index, of_column)):
        for missing in np.flatnonzero(period == _UNASSIGNED):
            raise InputError(f"{source.path}: {kind} {list(names)[missing]} is given no period")
    periods = Periods(list(index), of_row, of_column)
    _refuse_foresight(source, core, periods)
    return periods


def _read_names(
    source: Source, core: Core, lines: Iterator[Fields], index: dict[str, int], starts: list[tuple[int, int]]
) -> None:
    # An N row stands for the next constraint.
    constraints_before = accumulate((row >= 0 for row in core.row_index.values()), initial=0)
    row_position = dict(zip(core.row_index, constraints_before, strict=False))
    for fields in lines:
        is_implicit = len(fields) == 3 and len(starts) == len(index)
        if not is_implicit and (len(fields) != 1 or starts):
            raise source.misshapen("a period's first column, first row and name")
        name = fields[-1]
        if name in index:
            raise source.error(f"there is already a period named {name}")
        index[name] = len(index)
        if not is_implicit:
            continue
        column, row, _ = fields
        if column not in core.column_index:
            raise source.unknown("column", column, core.path.name, core.column_index)
        if row not in row_position:
            raise source.unknown("row", row, core.path.name, row_position)
        heads_file = not starts and core.row_index[row] == OBJECTIVE
        start = core.column_index[column], 0 if heads_file else row_position[row]
        if not starts and start != (0, 0):
            source.warn(f"the rows and columns before {row} and {column} are put in the first period too")
        if starts and (start[0] < starts[-1][0] or start[1] < starts[-1][1]):
            early = f"column {column}" if start[0] < starts[-1][0] else f"row {row}"
            raise source.error(
                f"period {name} starts at {early}, which in {core.path.name} comes before the previous "
                "period's start; put the core in order of time, or use PERIODS EXPLICIT"
            )
        starts.append(start)


def _assign(
    source: Source, core: Core, lines: Iterator[Fields], kind: str, periods: dict[str, int], period_of: Ints
) -> None:
    index = core.row_index if kind == "row" else core.column_index
    for fields in lines:
        if len(fields) != 2:
            raise source.misshapen(f"a {kind} and its period")
        name, period = fields
        if name not in index:
            raise source.unknown(kind, name, core.path.name, index)
        if period not in periods:
            raise source.unknown("period", period, "the PERIODS section", periods)
        if index[name] >= 0:
            if period_of[index[name]] not in (_UNASSIGNED, periods[period]):
                raise source.error(f"{kind} {name} is already in another period")
            period_of[index[name]] = periods[period]


def _refuse_foresight(source: Source, core: Core, periods: Periods) -> None:
    of_row, of_column = periods.of_row.tolist(), periods.of_column.tolist()
    for (row, column), value in core.coefficients.items():
        if row >= 0 and of_column[column] > of_row[row] and value:
            raise InputError(f"{source.path}: {foresight(core, periods, row, column)}")


def foresight(core: Core, periods: Periods, row: int, column: int) -> str:
    """What is wrong with a matrix entry whose column is decided after its row."""
    return (
        f"row {core.row_names[row]} of period {periods.names[periods.of_row[row]]} holds column "
        f"{list(core.column_index)[column]} of the later period {periods.names[periods.of_column[column]]}"
    )
