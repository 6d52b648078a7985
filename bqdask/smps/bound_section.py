"""The BOUNDS section of a core file."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from math import inf

from bqdask.smps.core import Core
from bqdask.smps.fields import Fields, is_number
from bqdask.smps.source import Source

_WITH_VALUE = ("UP", "LO", "FX", "UI", "LI")
_WITHOUT_VALUE = {"FR": (-inf, inf), "MI": (-inf, None), "PL": (None, inf), "BV": (0.0, 1.0)}
_USUAL_SETS = ("BND", "BOUND")
# Shorter names are all one slip apart.
_SHORTEST_STEM = 2


class BoundReader:
    """`relax` is called with the name of each integer column."""

    def __init__(self, source: Source, core: Core, relax: Callable[[str], None]) -> None:
        self._source, self._core, self._relax = source, core, relax
        self._sets: set[str] = set()
        self._new_columns: dict[str, int] = {}  # the line of each

    def read(self, lines: Iterator[Fields]) -> None:
        source, core = self._source, self._core
        negative: dict[int, tuple[str, int]] = {}
        for fields in lines:
            kind = fields[0].upper()
            at, lower, upper = self._bound(kind, fields)
            name = fields[at]
            if at > 1:
                self._sets.add(fields[1])
            if name not in core.column_index:
                self._add_column(name, has_set=at > 1)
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
        if mistakes := self._mistaken_names():
            name, doubt = min(mistakes.items(), key=lambda mistake: self._new_columns[mistake[0]])
            others = f" (and likewise for {len(mistakes) - 1:,} more)" if len(mistakes) > 1 else ""
            source.warn(
                f"column {name} is not in the COLUMNS section ({doubt}), so it is a new column in no row{others}",
                self._new_columns[name],
            )

    def _bound(self, kind: str, fields: Fields) -> tuple[int, float | None, float | None]:
        """The position of a line's column, and the bounds that it sets. The set's name may be missing."""
        columns = self._core.column_index
        if kind in _WITH_VALUE and len(fields) in (3, 4):
            value = self._source.bound(fields[-1])
            return len(fields) - 2, None if kind[0] == "U" else value, None if kind[0] == "L" else value
        if kind in _WITHOUT_VALUE and len(fields) in (2, 3):
            has_idle_value = len(fields) == 3 and fields[2] not in columns and is_number(fields[2])
            return 1 if has_idle_value else len(fields) - 1, *_WITHOUT_VALUE[kind]
        if kind in _WITHOUT_VALUE and len(fields) == 4 and (fields[2] in columns or is_number(fields[3])):
            return 2, *_WITHOUT_VALUE[kind]
        if kind == "SC":
            raise self._source.error("semi-continuous (SC) bounds are not supported")
        raise self._source.misshapen("a bound's type (UP, LO, FX, FR, MI or PL), set, column and value")

    def _add_column(self, name: str, has_set: bool) -> None:
        """Several tools leave a column that has no entries out of COLUMNS."""
        core = self._core
        is_a_set = not has_set and (name in self._sets or name.upper().startswith(_USUAL_SETS))
        if is_a_set or not core.column_index:
            raise self._source.unknown("column", name, "the COLUMNS section", core.column_index)
        self._new_columns[name] = self._source.line
        core.only_in_bounds.add(core.column_index.setdefault(name, len(core.column_index)))

    def _mistaken_names(self) -> dict[str, str]:
        """The new columns that are a row, or one slip away from a column that lacks their bound; and why."""
        core, columns = self._core, self._core.column_index
        mistakes = {name: "it is a row" for name in self._new_columns if name in core.row_index}
        by_stem = {stem: name for name in self._new_columns for stem in _stems(name)}
        for meant, column in columns.items() if by_stem else ():
            lacking = [side for side in (core.lower, core.upper) if column not in side]
            if lacking and meant not in self._new_columns:
                for name in map(by_stem.__getitem__, by_stem.keys() & _stems(meant)):
                    if any(columns[name] in side for side in lacking) and not _numbered_alike(name, meant):
                        mistakes.setdefault(name, f"did you mean {meant}?")
        return mistakes


def _stems(name: str) -> set[str]:
    """Two names share one of these if a character was added, dropped, changed or moved, or the case differs."""
    name = name.upper()
    return {name[:at] + name[at + 1 :] for at in range(len(name) + 1)} if len(name) > _SHORTEST_STEM else {name}


def _numbered_alike(one: str, other: str) -> bool:
    return re.sub(r"\d", "0", one) == re.sub(r"\d", "0", other)
