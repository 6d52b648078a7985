"""The sections of a core file that hold the objective's Q."""

from collections.abc import Iterator

import numpy as np

from bqdask.formats.mps.core import OBJECTIVE, Core, CoreMatrix
from bqdask.formats.mps.source import Source
from bqdask.formats.text.fields import Fields
from bqdask.formats.text.lines import FieldLines, positions
from bqdask.support.arrays import Floats, Ints

QUADRATIC_SECTIONS = {"QUADOBJ": 1, "QMATRIX": 0, "QSECTION": 1, "QCMATRIX": 1}


def read_quadratic(source: Source, core: Core, section: str, words: Fields, batches: Iterator[FieldLines]) -> None:
    """QMATRIX lists both triangles, and the others either one."""
    if section in ("QCMATRIX", "QSECTION") and words and core.row_index.get(words[0]) != OBJECTIVE:
        if words[0] not in core.row_index:
            raise source.unknown("row", words[0], "the ROWS section", core.row_index)
        raise source.error(f"quadratic constraints are not supported, and {section} {words[0]} is not on the objective")
    if section == "QCMATRIX":
        raise source.error(
            "QCMATRIX is ambiguous on the objective, since writers disagree on whether it means x'Qx or x'Qx / 2. "
            "For x'Qx / 2 rename the section QMATRIX, without a row; for x'Qx, double its values too"
            if words
            else "QCMATRIX must name its row; for the objective, write QMATRIX"
        )
    if len(core.quadratic.row):
        raise source.error(f"{section} states the quadratic objective a second time")
    none = np.zeros(0, np.int64)
    pieces = (none, none, np.zeros(0), none), *(_entries(source, core, lines) for lines in batches)
    one, other, value, line = map(np.concatenate, zip(*pieces, strict=True))

    def refuse(at: int, fault: str) -> None:
        names, source.line = list(core.column_index), int(line[at])
        raise source.error(f"the entry of the columns {names[one[at]]} and {names[other[at]]} {fault}")

    if (at := CoreMatrix(one, other, value).first_repeat()) is not None:
        refuse(at, "is given twice")
    folded = CoreMatrix(np.maximum(one, other), np.minimum(one, other), value)
    if section != "QMATRIX":
        if (at := folded.first_repeat()) is not None:
            refuse(at, f"is in both triangles, which is ambiguous: {section} lists one, and QMATRIX both")
        core.quadratic = folded
        return
    _, first, which = np.unique(
        folded.row * len(core.column_index) + folded.column, return_index=True, return_inverse=True
    )
    mean = np.bincount(which, value) / np.where(one[first] == other[first], 1, 2)
    for at in np.flatnonzero(~np.isclose(value, mean[which], rtol=1e-5, atol=0))[:1].tolist():
        refuse(at, "differs from its mirror image, or has none: QMATRIX lists both triangles, and QUADOBJ one")
    core.quadratic = CoreMatrix(folded.row[first], folded.column[first], mean)


def _entries(source: Source, core: Core, lines: FieldLines) -> tuple[Ints, Ints, Floats, Ints]:
    source.expect(lines, (lines.width == 3) | (lines.width == 5), "a column, then one or two pairs of column and value")
    owner, pairs = lines.pairs()

    def columns(some: FieldLines) -> Ints:
        found = some.read(0, lambda names: positions(names, core.column_index, -1))
        source.refuse(some, found < 0, lambda at: source.error(f"there is no column {some.field(0)[at]}"))
        return found

    return columns(lines)[owner], columns(pairs), source.numbers(pairs), pairs.number
