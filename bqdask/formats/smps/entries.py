"""The places in the core that a stoch file makes random."""

from math import inf, isinf, isnan
from typing import Literal, NamedTuple

from bqdask.formats.mps.core import FREE, OBJECTIVE, Core
from bqdask.formats.mps.source import Source
from bqdask.formats.smps.periods import Periods, foresight
from bqdask.formats.text.fields import Fields, to_number
from bqdask.model.validation import INFINITE_BOUND

# An "idle" entry lies in a free row, and changes nothing.
Kind = Literal["cost", "matrix", "rhs", "range", "lower", "upper", "constant", "idle"]

MODES = ("REPLACE", "ADD", "MULTIPLY")
_BOUND_KINDS: dict[str, tuple[Kind, ...]] = {"UP": ("upper",), "LO": ("lower",), "FX": ("lower", "upper")}
_MAY_BE_INFINITE = ("rhs", "range", "lower", "upper")


class Entry(NamedTuple):
    kind: Kind
    row: int  # in the core, where the kind has one
    column: int
    period: int  # whose nodes hold the value
    core_value: float
    label: str  # for messages


class EntryBook:
    """Numbers the entries in order of first mention."""

    def __init__(self, source: Source, core: Core, periods: Periods) -> None:
        self.entries: list[Entry] = []
        self._source, self._core, self._periods = source, core, periods
        self._doubts_signs = core.is_negated  # until that has been warned of
        self._by_names: dict[tuple[str, str], int] = {}
        self._by_place: dict[tuple[Kind, object, int], int] = {}

    def record(self, outcome: dict[int, float], fields: Fields, mode: str) -> None:
        """Add a line's values to an outcome of a block, or to a scenario."""
        pairs = None
        if len(fields) in (3, 5) and (first := self._by_names.get((fields[0], fields[1]))) is not None:
            pairs = [(first, fields[2])]
            if len(fields) == 5:
                pairs.append((self._named(fields[0], fields[3]), fields[4]))
        for entry, text in pairs or self._pairs(fields):
            value = self.value(entry, text, mode)
            if outcome.setdefault(entry, value) != value:
                label = self.entries[entry].label
                raise self._source.error(f"{label} already has the value {outcome[entry]:g} in this outcome")

    def split(self, fields: Fields) -> tuple[tuple[int, ...], Fields]:
        """The entries that a line begins by naming, and its other fields. Only FX names two entries."""
        if len(fields) < 3:
            raise self._source.misshapen("a column, a row and a value")
        if not self._is_bound(fields):
            return (self._named(fields[0], fields[1]),), fields[2:]
        columns = self._core.column_index
        lacks_set = len(fields) == 3 or (fields[1] in columns and fields[2] not in columns)
        name, *rest = fields[1 if lacks_set else 2 :]
        return tuple(self._bound(kind, name) for kind in _BOUND_KINDS[fields[0].upper()]), rest

    def names_coefficient(self, fields: Fields) -> bool:
        """Whether a line begins with a column and a row, since a column may be called UP, BL or SC."""
        return len(fields) > 2 and fields[0] in self._core.column_index and fields[1] in self._core.row_index

    def value(self, number: int, text: str, mode: str) -> float:
        if mode == "REPLACE" and abs(value := to_number(text)) < INFINITE_BOUND:
            return value  # nearly every line of a large file
        entry = self.entries[number]
        value = self._source.bound(text) if entry.kind in _MAY_BE_INFINITE else self._source.number(text)
        if mode == "REPLACE":
            return value
        value = entry.core_value + value if mode == "ADD" else entry.core_value * value
        if isnan(value) or (isinf(value) and entry.kind not in _MAY_BE_INFINITE):
            raise self._source.error(f"cannot {mode} {text}: {entry.label} is {entry.core_value} in the core")
        return value

    def _pairs(self, fields: Fields) -> list[tuple[int, str]]:
        """The entries on a line of a block or scenario, with the text of their values."""
        entries, rest = self.split(fields)
        if len(rest) == 1:
            return [(entry, rest[0]) for entry in entries]
        if len(rest) != 3 or self._is_bound(fields):
            raise self._source.misshapen("a column, then one or two pairs of row and value")
        return [(entries[0], rest[0]), (self._named(fields[0], rest[1]), rest[2])]

    def _is_bound(self, fields: Fields) -> bool:
        return fields[0].upper() in _BOUND_KINDS and not self.names_coefficient(fields)

    def _bound(self, kind: Kind, name: str) -> int:
        core = self._core
        if name not in core.column_index:
            raise self._source.unknown("column", name, core.path.name, core.column_index)
        column = core.column_index[name]
        value = core.lower.get(column, 0.0) if kind == "lower" else core.upper.get(column, inf)
        period = int(self._periods.of_column[column])
        return self._number(Entry(kind, 0, column, period, value, f"the {kind} bound of {name}"), None)

    def _named(self, name: str, row_name: str) -> int:
        number = self._by_names.get((name, row_name))
        if number is None:
            number = self._by_names[name, row_name] = self._number(self._entry(name, row_name), row_name)
        return number

    def _number(self, entry: Entry, row_name: str | None) -> int:
        number = self._by_place.setdefault((entry.kind, row_name, entry.column), len(self.entries))
        if number == len(self.entries):
            self.entries.append(entry)
            if self._doubts_signs and entry.kind in ("cost", "constant"):
                self._doubts_signs = False
                self._source.warn(
                    f"PuLP 4 has negated the objective in {self._core.path.name}. That is undone, "
                    "so random values in the objective must have the model's signs, not that file's"
                )
        return number

    def _entry(self, name: str, row_name: str) -> Entry:
        core, periods = self._core, self._periods
        section = self._section(name)
        if row_name not in core.row_index:
            raise self._source.unknown("row", row_name, core.path.name, core.row_index)
        row, last = core.row_index[row_name], len(periods.names) - 1
        if section == "COLUMNS":
            return self._coefficient(row, core.column_index[name], f"{name} in row {row_name}")
        label = f"the {'right-hand side' if section == 'RHS' else 'range'} of {row_name}"
        if row == OBJECTIVE and section == "RHS":
            return Entry("constant", row, 0, last, core.rhs.get(row, 0.0), label)
        if row < 0:
            return Entry("idle", row, -1, last, 0.0, label)
        if section == "RHS":
            return Entry("rhs", row, 0, int(periods.of_row[row]), core.rhs.get(row, 0.0), label)
        return Entry("range", row, 0, int(periods.of_row[row]), core.range_of(row), label)

    def _coefficient(self, row: int, column: int, label: str) -> Entry:
        periods, value = self._periods, self._core.coefficients.at(row, column)
        if row == FREE:
            return Entry("idle", row, column, len(periods.names) - 1, value, label)
        if column in periods.unplaced:
            self._source.warn(
                f"{label} is random, but only BOUNDS lists this column, so it is put in the last period; "
                "list it in COLUMNS to give it another"
            )
        if row == OBJECTIVE:
            return Entry("cost", row, column, int(periods.of_column[column]), value, label)
        if periods.of_column[column] > periods.of_row[row]:
            raise self._source.error(foresight(self._core, periods, row, column))
        return Entry("matrix", row, column, int(periods.of_row[row]), value, label)

    def _section(self, name: str) -> str:
        """The section of the core that a line's first name refers to."""
        core = self._core
        sections = [section for section, set_name in core.set_names.items() if set_name == name]
        if name in core.column_index:
            sections.insert(0, "COLUMNS")
        if len(sections) > 1:
            raise self._source.error(
                f"{name} is ambiguous: {core.path.name} uses it in both {sections[0]} and {sections[1]}"
            )
        if sections:
            return sections[0]
        for section, set_name in [*core.set_names.items(), ("RHS", "RHS")]:
            if name.upper() == set_name.upper():
                return section
        names = [*core.column_index, *core.set_names.values(), "RHS"]
        raise self._source.unknown("column or set", name, core.path.name, names)
