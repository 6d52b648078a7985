"""The ROWS, RHS and RANGES sections of a core file."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bqdask.formats.mps.core import FREE, OBJECTIVE, Core
from bqdask.formats.mps.source import SENSES, Source
from bqdask.formats.text.fields import to_numbers
from bqdask.formats.text.lines import FieldLines, among, capitals, mask, positions
from bqdask.support.arrays import Bools, Floats, Ints

NO_ROW = min(OBJECTIVE, FREE) - 1


def read_rows(source: Source, core: Core, lines: FieldLines) -> str | None:
    """Returns the sense, where it stands for the objective's type, as SAS has it."""
    kinds, names, sense = lines.read(0, capitals), lines.field(1), None
    is_constraint = among(kinds, {"E", "G", "L"})
    rows = np.where(is_constraint, len(core.row_names) + is_constraint.cumsum() - 1, FREE)
    others = np.flatnonzero(~is_constraint)
    if len(others) and not core.objective_name:
        core.objective_name = names[others[0]]
        if sense := SENSES.get(kinds[others[0]]):
            kinds[others[0]] = "N"
    rows[others[names[others] == core.objective_name]] = OBJECTIVE
    source.expect(lines, (lines.width == 2) & (is_constraint | (kinds == "N")), "a row's type (N, E, G or L) and name")

    before = len(core.row_index)
    core.row_index.update(zip(names.tolist(), rows.tolist(), strict=True))
    if len(core.row_index) < before + len(names):
        first = dict.fromkeys(islice(core.row_index, before), -1)
        is_repeat = mask(first.setdefault(name, at) != at for at, name in enumerate(names))
        source.refuse(lines, is_repeat, lambda at: source.error(f"there is already a row named {names[at]}"))
    core.row_names += names[is_constraint].tolist()
    core.row_types += kinds[is_constraint].tolist()
    return sense


def read_row_values(source: Source, core: Core, section: str, batches: Iterator[FieldLines]) -> None:
    ignored: set[str] = set()
    for lines in batches:
        has_set = lines.width % 2 == 1
        is_shapely = (lines.width >= 2) & (lines.width <= 5)
        is_shapely[~has_set] &= ~np.isnan(to_numbers(lines.field(lines.width - 1)[~has_set]))
        source.expect(lines, is_shapely, "a set's name, then one or two pairs of row and value")
        owner, pairs = lines.pairs()
        values = source.bounds(pairs)
        counts = np.ones(len(has_set), bool)
        counts[has_set] = _is_first_set(source, core, section, lines.only(has_set), ignored)
        _assign(source, core, section, pairs.only(counts[owner]), values[counts[owner]])


def refuse_unknown_rows(source: Source, core: Core, pairs: FieldLines, rows: Ints) -> None:
    source.refuse(
        pairs, rows == NO_ROW, lambda at: source.unknown("row", pairs.field(0)[at], "the ROWS section", core.row_index)
    )


def _is_first_set(source: Source, core: Core, section: str, lines: FieldLines, ignored: set[str]) -> Bools:
    names = lines.field(0)
    first = core.set_names.setdefault(section, names[0]) if len(names) else None
    is_first = names == first
    for name, line in zip(names[~is_first], lines.number[~is_first].tolist(), strict=True):
        if name not in ignored:
            source.warn(f"{section} set {name} is ignored: only the first, {first}, counts", line)
            ignored.add(name)
    return is_first


def _assign(source: Source, core: Core, section: str, pairs: FieldLines, values: Floats) -> None:
    given = core.rhs if section == "RHS" else core.ranges
    names = pairs.field(0)
    rows = positions(names, core.row_index, NO_ROW)
    refuse_unknown_rows(source, core, pairs, rows)
    held, kept = values.copy(), rows != FREE
    held[kept] = list(map(given.setdefault, rows[kept].tolist(), values[kept].tolist()))
    source.refuse(
        pairs, held != values, lambda at: source.error(f"row {names[at]} already has the {section} value {held[at]:g}")
    )
    for at in np.flatnonzero(rows < 0) if section == "RANGES" else ():
        source.warn(f"the range on {names[at]} is ignored, since that is an N row", pairs.number[at])
