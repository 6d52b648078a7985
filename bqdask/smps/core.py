"""The core file: an LP in MPS format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import numpy as np

from bqdask.arrays import Floats
from bqdask.errors import InputError
from bqdask.smps.source import SENSES, Fields, Source, is_number

# In `Core.row_index`, the numbers of the N rows, which are no constraints.
OBJECTIVE, FREE = -1, -2

_SECTIONS = {"OBJSENSE": 1, "OBJNAME": 1, "ROWS": 0, "COLUMNS": 0, "RHS": 1, "RANGES": 1, "BOUNDS": 1}
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "UI", "LI")
_BOUNDS_WITHOUT_VALUE = {"FR": (-inf, inf), "MI": (-inf, None), "PL": (None, inf), "BV": (0.0, 1.0)}


@dataclass(eq=False)
class Core:
    """The LP as its file states it. The dictionaries hold only the values that are given."""

    path: Path
    name: str = ""
    sense: str = "min"
    objective_name: str | None = None
    row_index: dict[str, int] = field(default_factory=dict)
    row_names: list[str] = field(default_factory=list)  # of the constraints
    row_types: list[str] = field(default_factory=list)  # "E", "G" or "L"
    column_index: dict[str, int] = field(default_factory=dict)
    coefficients: dict[tuple[int, int], float] = field(default_factory=dict)  # by row and column; costs too
    rhs: dict[int, float] = field(default_factory=dict)  # on the objective, minus its constant
    ranges: dict[int, float] = field(default_factory=dict)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    set_names: dict[str, str] = field(default_factory=dict)  # of "RHS" and "RANGES"

    def range_of(self, row: int) -> float:
        """A row without a range behaves as if it had this one."""
        return self.ranges.get(row, 0.0 if self.row_types[row] == "E" else inf)


def row_bounds(types: np.ndarray, rhs: Floats, ranges: Floats) -> tuple[Floats, Floats]:
    """The lower and upper bounds that row types, right-hand sides and ranges stand for."""
    downward = (types == "L") | ((types == "E") & (ranges < 0))
    width = np.where(downward, -abs(ranges), abs(ranges))
    far_side = np.where(np.isinf(width), 0.0, rhs) + width
    return np.where(downward, far_side, rhs), np.where(downward, rhs, far_side)


def read_core(source: Source, relax_integers: bool) -> Core:
    return _CoreReader(source, relax_integers).read()


class _CoreReader:
    def __init__(self, source: Source, relax_integers: bool) -> None:
        self.source = source
        self.relax_integers = relax_integers
        self.core = Core(source.path)
        self.integers: set[str] = set()

    def read(self) -> Core:
        source, core = self.source, self.core
        for (section, *words), lines in source.sections(_SECTIONS):
            if section == "ROWS":
                self._rows(lines)
            elif section == "COLUMNS":
                self._columns(lines)
            elif section == "BOUNDS":
                self._bounds(lines)
            elif section in ("RHS", "RANGES"):
                self._row_values(section, words, lines)
            else:
                self._objective(section, words, lines)
        core.name = source.title or source.path.name.partition(".")[0]
        if not core.column_index:
            raise source.error("the file ends without any columns")
        if OBJECTIVE not in core.row_index.values():
            if core.objective_name:
                raise InputError(f"{source.path}: OBJNAME is {core.objective_name}, which is not an N row")
            source.notes.append(f"{source.path}: there is no N row, so the objective is zero")
        if self.integers:
            source.notes.append(
                f"{source.path}: {len(self.integers):,} integer columns are treated as continuous, "
                "so this is the LP relaxation"
            )
        return core

    def _objective(self, section: str, words: Fields, lines: Iterator[Fields]) -> None:
        header = self.source.line
        words = words + [word for fields in lines for word in fields]
        if section == "OBJNAME" and len(words) == 1 and not self.core.row_index:
            self.core.objective_name = words[0]
        elif section == "OBJNAME":
            raise self.source.error("OBJNAME takes one row's name, and comes before ROWS", header)
        elif len(words) == 1 and words[0].upper() in SENSES:
            self.core.sense = SENSES[words[0].upper()]
        else:
            raise self.source.error("OBJSENSE must be followed by MIN or MAX", header)

    def _rows(self, lines: Iterator[Fields]) -> None:
        core = self.core
        for fields in lines:
            kind, name = fields[0].upper(), fields[-1]
            if len(fields) != 2 or kind not in ("N", "E", "G", "L"):
                raise self.source.misshapen("a row's type (N, E, G or L) and name")
            if name in core.row_index:
                raise self.source.error(f"there is already a row named {name}")
            if kind == "N":
                core.objective_name = core.objective_name or name
                core.row_index[name] = OBJECTIVE if name == core.objective_name else FREE
            else:
                core.row_index[name] = len(core.row_names)
                core.row_names.append(name)
                core.row_types.append(kind)

    def _columns(self, lines: Iterator[Fields]) -> None:
        source, columns, coefficients = self.source, self.core.column_index, self.core.coefficients
        integer = False
        for fields in lines:
            if len(fields) not in (3, 5):
                raise source.misshapen("a column, then one or two pairs of row and value")
            name = fields[0]
            if fields[1] not in self.core.row_index and fields[1].strip("'\"").upper() == "MARKER":
                integer = self._opens_integers(fields[2])
                continue
            if integer:
                self._relax(name)
            column = columns.setdefault(name, len(columns))
            for at in range(1, len(fields), 2):
                row, value = self._row(fields[at]), source.number(fields[at + 1])
                if (row, column) in coefficients:
                    raise source.error(f"column {name} already has an entry in row {fields[at]}")
                if row != FREE:
                    coefficients[row, column] = value

    def _opens_integers(self, marker: str) -> bool:
        word = marker.strip("'\"").upper()
        if word not in ("INTORG", "INTEND"):
            raise self.source.error(f"marker {marker} is not supported")
        return word == "INTORG"

    def _row_values(self, section: str, words: Fields, lines: Iterator[Fields]) -> None:
        source, set_names = self.source, self.core.set_names
        values = self.core.rhs if section == "RHS" else self.core.ranges
        ignored = set()
        for fields in lines:
            if not 2 <= len(fields) <= 5 or (not is_number(fields[-1]) and len(fields) % 2 == 0):
                raise source.misshapen("a set's name, then one or two pairs of row and value")
            name = fields.pop(0) if len(fields) % 2 else None
            pairs = [(fields[at], source.bound(fields[at + 1])) for at in range(0, len(fields), 2)]
            if name and name != set_names.setdefault(section, name):
                if name not in ignored:
                    source.warn(f"{section} set {name} is ignored: only the first, {set_names[section]}, counts")
                ignored.add(name)
                continue
            for row_name, value in pairs:
                row = self._row(row_name)
                if row != FREE and values.setdefault(row, value) != value:
                    raise source.error(f"row {row_name} already has the {section} value {values[row]:g}")
                if row < 0 and section == "RANGES":
                    source.warn(f"the range on {row_name} is ignored, since that is an N row")
        if words:
            set_names.setdefault(section, words[0])

    def _bounds(self, lines: Iterator[Fields]) -> None:
        source, core = self.source, self.core
        negative: dict[int, tuple[str, int]] = {}
        for fields in lines:
            kind = fields[0].upper()
            name, lower, upper = self._bound(kind, fields)
            if name not in core.column_index:
                raise source.unknown("column", name, "the COLUMNS section", core.column_index)
            if kind in ("BV", "LI", "UI"):
                self._relax(name)
            column = core.column_index[name]
            if lower is not None:
                core.lower[column] = lower
            if upper is not None:
                core.upper[column] = upper
                if upper < 0:
                    negative[column] = name, source.line
        if unbounded := [column for column in negative if column not in core.lower and core.upper[column] < 0]:
            core.lower.update(dict.fromkeys(unbounded, -inf))
            name, line = negative[unbounded[0]]
            others = f" (and likewise for {len(unbounded) - 1:,} more)" if unbounded[1:] else ""
            source.warn(f"{name} has a negative upper bound, so its lower bound is -inf, not 0{others}", line)

    def _bound(self, kind: str, fields: Fields) -> tuple[str, float | None, float | None]:
        """A line's column, and the bounds that it sets. The set's name may be missing."""
        if kind in _BOUNDS_WITH_VALUE and len(fields) in (3, 4):
            value = self.source.bound(fields[-1])
            return fields[-2], None if kind[0] == "U" else value, None if kind[0] == "L" else value
        if kind in _BOUNDS_WITHOUT_VALUE and len(fields) in (2, 3, 4):
            has_idle_value = len(fields) == 4 or (
                len(fields) == 3 and fields[2] not in self.core.column_index and is_number(fields[2])
            )
            return fields[-2 if has_idle_value else -1], *_BOUNDS_WITHOUT_VALUE[kind]
        if kind == "SC":
            raise self.source.error("semi-continuous (SC) bounds are not supported")
        raise self.source.misshapen("a bound's type (UP, LO, FX, FR, MI or PL), set, column and value")

    def _row(self, name: str) -> int:
        try:
            return self.core.row_index[name]
        except KeyError:
            raise self.source.unknown("row", name, "the ROWS section", self.core.row_index) from None

    def _relax(self, column: str) -> None:
        if not self.relax_integers:
            raise self.source.error(
                f"column {column} is integer, and bqdask solves linear programs; "
                "--relax-integers (relax_integers=True) solves the relaxation"
            )
        self.integers.add(column)
