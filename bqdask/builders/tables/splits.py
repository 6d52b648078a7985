"""Finding nodes that only a comment, a spelling or rounding noise keeps apart, so that they see the future."""

from collections.abc import Hashable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bqdask.builders.layers import NodeLayer
from bqdask.builders.tables.cells import factorized, is_blank, spelling
from bqdask.builders.tables.paths import Paths, differing_columns, distinct_rows
from bqdask.model.node import VECTORS, NodeLP
from bqdask.support.arrays import Floats, Ints, classes

# Numbers that differ by more than this share are no noise: it covers a trip through single precision.
MOST_NOISE = 2e-7
# A difference of this share of a column's largest number is noise in any case, as where a sum cancels.
LEAST_NOISE = 1e-14
# Between the two, noise is a gap that independent draws would leave by a chance this small.
CHANCE = 1e-4
# Larger numbers stand for infinity, and tell nothing of a column's scale.
HUGE = 1e15
# In text this short, such as "H" or "Ud", case may matter, so it is compared exactly.
LONGEST_CODE = 2

NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def doubtful_split(paths: Paths, layers: list[NodeLayer], outcomes: list[Ints]) -> str | None:
    """A message on the first such pair. `layers` has those of the table's stages, and `outcomes` their nodes' rows."""
    if len(layers) < 2:
        return None
    tidy = pd.DataFrame({at: _tidy_codes(column) for at, (_, column) in enumerate(paths.data.items())})
    stage_of = np.empty(len(tidy), np.int64)
    for stage, rows in enumerate(outcomes):
        stage_of[rows] = stage
    stripped = tidy.copy()
    for at, (_, column) in enumerate(paths.data.items()):
        if pd.api.types.infer_dtype(column.astype(object)) not in NUMERIC and (blank := is_blank(column)).any():
            stripped.loc[np.isin(stage_of, stage_of[blank]), at] = -1
    tidy_row, stripped_row = distinct_rows(tidy), distinct_rows(stripped)
    if stripped_row.max() + 1 == len(stripped_row):
        return None
    for stage, (layer, rows) in enumerate(zip(layers[:-1], outcomes, strict=False)):
        inner = np.unique(layers[stage + 1].parent)  # a leaf has no future to see
        for pair in _twins(layer, inner, tidy_row[rows], stripped_row[rows]):
            first, second = rows[list(pair)]
            return _message(paths, stage, [layer.labels[node] for node in pair], (first, second))
    return None


def _twins(layer: NodeLayer, inner: Ints, tidy: Ints, stripped: Ints) -> Iterator[tuple[int, int]]:
    """Siblings that are equal when tidied, or but for sparse text which their LPs do not show."""
    keys = pd.Series(layer.parent[inner] * (stripped.max() + 1) + stripped[inner])
    suspect = keys.duplicated(keep=False).to_numpy()
    for family in classes(keys.to_numpy()[suspect]):
        seen: dict[Hashable, int] = {}
        for node in inner[suspect][family].tolist():
            for key in (tidy[node], layer.lps and _numbers(layer.lps[node])):
                if seen.setdefault(key, node) != node:
                    yield seen[key], node


def _numbers(lp: NodeLP) -> Hashable:
    matrices = (
        (lag, matrix.pattern, matrix.values.tobytes())
        for lag, matrix in chain(lp.matrices.items(), lp.quadratic.items())
    )
    return lp.constant, *(getattr(lp, name).tobytes() for name in VECTORS), *matrices


def _tidy_codes(column: pd.Series) -> Ints:
    """A number for each cell, the same for cells that differ only by noise or in their spelling."""
    try:
        codes, uniques = column.factorize()
    except TypeError:  # arrays
        return factorized(column, np.float32)[0]
    cells = list(uniques)
    kind = pd.api.types.infer_dtype(cells)
    if kind == "integer":
        return codes
    if kind in NUMERIC:
        tidy = _clusters(np.array(cells, float))
    elif _are_vectors(cells):
        tidy = distinct_rows(pd.DataFrame(np.array(cells, float)).apply(lambda part: _clusters(part.to_numpy())))
    else:
        texts = (text if len(text := str(cell).strip()) <= LONGEST_CODE else spelling(cell) for cell in cells)
        tidy = pd.factorize(np.array(list(texts), object))[0]
    return np.append(tidy, -1)[codes]


def _are_vectors(cells: list[Any]) -> bool:
    if not all(isinstance(cell, tuple) and cell for cell in cells) or len(set(map(len, cells))) != 1:
        return False
    return pd.api.types.infer_dtype([part for cell in cells for part in cell]) in NUMERIC


def _clusters(numbers: Floats) -> Ints:
    values, which = np.unique(numbers, return_inverse=True)
    usual = values[abs(values) < HUGE]
    if len(usual) < 2:
        return which
    scale, spread = abs(usual).max(), np.ptp(usual)
    by_chance = CHANCE * spread / len(usual) ** 2 if spread > MOST_NOISE * scale else np.inf
    noise = np.minimum(MOST_NOISE * abs(values[1:]), by_chance).clip(LEAST_NOISE * scale)
    with np.errstate(invalid="ignore", over="ignore"):
        single, whole = values.astype(np.float32), values % 1 == 0
        is_rounded = (single[1:] == values[:-1]) | (single[:-1] == values[1:])
        is_close = (np.diff(values) <= noise) | (is_rounded & (abs(values[1:]) < HUGE))
    return np.append(0, np.cumsum(~is_close | (whole[1:] & whole[:-1])))[which]


def _message(paths: Paths, stage: int, labels: list[Hashable], rows: tuple[int, int]) -> str:
    names = differing_columns(paths, *rows)
    first, second = (paths.outcomes[row][names[0]] for row in rows)
    is_noise = all(isinstance(cell, int | float | tuple) and not pd.isna(cell) for cell in (first, second))
    return (
        f"nodes {labels[0]!r} and {labels[1]!r} differ only in column{'s' * (len(names) > 1)} "
        f"{', '.join(map(repr, names))} at stage {paths.stages[stage]!r}, with {first!r:.60} and {second!r:.60}. "
        "They are kept apart, so their decisions know which future follows. If that is not meant, "
        + ("round the column, as table.round(9) does." if is_noise else "drop the column, or make its cells equal.")
    )
