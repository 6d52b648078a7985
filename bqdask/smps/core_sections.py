"""The sections of a core file."""

from __future__ import annotations

from collections.abc import Iterator

from bqdask.errors import InputError
from bqdask.smps.bound_section import BoundReader
from bqdask.smps.conventions import is_from_glpk, objective_sense
from bqdask.smps.core import FREE, OBJECTIVE, Core
from bqdask.smps.fields import Fields, is_number
from bqdask.smps.source import SENSES, Source

# Measured, and on the low side: the peak for a line of a core, until it is cut into periods.
BYTES_PER_CORE_LINE = 250

_SECTIONS = {"OBJSENSE": 1, "OBJNAME": 1, "ROWS": 0, "COLUMNS": 0, "RHS": 1, "RANGES": 1, "BOUNDS": 1}


def read_core(source: Source, maximize: bool, relax_integers: bool) -> Core:
    return _CoreReader(source, relax_integers).read(maximize)


class _CoreReader:
    def __init__(self, source: Source, relax_integers: bool) -> None:
        self.source = source
        self.relax_integers = relax_integers
        self.core = Core(source.path)
        self.integers: set[str] = set()
        self.sense: str | None = None

    def read(self, maximize: bool) -> Core:
        source, core = self.source, self.core
        for (section, *words), lines in source.sections(_SECTIONS):
            if section == "ROWS":
                self._rows(lines)
            elif section == "COLUMNS":
                self._columns(lines)
            elif section == "BOUNDS":
                BoundReader(source, core, self._relax).read(lines)
            elif section in ("RHS", "RANGES"):
                self._row_values(section, words, lines)
            else:
                self._objective(section, words, lines)
        core.name = source.title or source.path.name.partition(".")[0]
        core.sense = objective_sense(source, self.sense, maximize)
        if OBJECTIVE in core.rhs and is_from_glpk(source):
            core.rhs[OBJECTIVE] *= -1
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
            self.sense = SENSES[words[0].upper()]
        else:
            raise self.source.error("OBJSENSE must be followed by MIN or MAX", header)

    def _rows(self, lines: Iterator[Fields]) -> None:
        core = self.core
        for fields in lines:
            kind, name = fields[0].upper(), fields[-1]
            if kind in SENSES and not core.objective_name:  # as SAS marks the objective
                self.sense, kind = SENSES[kind], "N"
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
        rows, integer = self.core.row_index, False
        for fields in lines:
            if len(fields) not in (3, 5):
                raise source.misshapen("a column, then one or two pairs of row and value")
            name = fields[0]
            if fields[1] not in rows and fields[1].strip("'\"").upper() == "MARKER":
                integer = self._opens_integers(fields[2])
                continue
            if integer:
                self._relax(name)
            column = columns.setdefault(name, len(columns))
            for at in (1,) if len(fields) == 3 else (1, 3):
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
