"""A stage of a table's paths as points, in which a column counts for as much as any other, whatever its unit."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bqdask.builders.tables.cells import ARRAYS, factorized, is_blank, shares
from bqdask.builders.tables.paths import Paths
from bqdask.errors import ModelError
from bqdask.support.arrays import Floats

# A column whose spread is under this share of its size is constant, but for rounding.
NO_SPREAD = 1e-12
# Text counts as equal or not. Beyond this many of a column's commonest values, the others count as one.
MOST_KINDS = 64


class Points(NamedTuple):
    coordinates: Floats  # (path, coordinate)
    variance: float  # their mean squared distance from their mean


class Stage(NamedTuple):
    """The rows of the paths that reach it."""

    label: Hashable
    rows: pd.DataFrame  # by scenario
    mass: Floats  # (path,)

    @staticmethod
    def of(paths: Paths, position: int) -> "Stage":
        reaching = np.flatnonzero(paths.outcome[:, position] >= 0)
        scenarios = pd.Index(paths.scenarios, dtype=object, tupleize_cols=False)[reaching]
        rows = paths.data.iloc[paths.outcome[reaching, position]].set_axis(scenarios)
        return Stage(paths.stages[position], rows, paths.probability[reaching])

    def points(self, weights: Mapping[Hashable, float]) -> Points:
        """The scales are the stage's own, so nothing later bears on them."""
        share = self.mass / (self.mass.sum() or 1.0)
        parts, variance = [np.zeros((len(share), 0))], 0.0
        for name, column in self.rows.items():
            weight = weights.get(name, 1.0)
            if not weight or not factorized(column)[0].any():
                continue
            values = self.numbers(name)
            values = _kinds(column) if values is None else values
            centered = values - share @ values
            spread = float(np.sqrt(share @ np.square(centered).sum(axis=1)))
            if spread > NO_SPREAD * abs(values).max():
                parts.append(centered * (weight / spread))
                variance += weight**2
        return Points(np.hstack(parts), variance)

    def numbers(self, name: Hashable) -> Floats | None:
        """(path, entry) of a column of numbers or arrays; None for text. Raises ModelError for a gap."""
        column = self.rows[name]
        if column.dtype == object and any(isinstance(cell, ARRAYS) for cell in column):
            values = self._arrays(column)
        elif column.dtype.kind in "mM" or isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
            return None
        elif column.dtype.kind in "biuf":
            values = column.to_numpy(float, na_value=np.nan)[:, None]
        elif np.isnan(shares(column.map(lambda cell: str(cell).replace(",", ".")))).all():
            return None
        else:
            for path in np.flatnonzero(
                column.map(lambda cell: isinstance(cell, str)).to_numpy(bool) & ~is_blank(column)
            ):
                advice = 'convert it to numbers, read its file with decimal=",", or make it a pd.Categorical'
                raise self._fault(column, path, f"the text {column.iloc[path]!r} in a column of figures: {advice}")
            values = shares(column)[:, None]
        for path in np.flatnonzero(~np.isfinite(values).all(axis=1)):
            raise self._fault(column, path, "a missing or infinite value: fill it in, or drop the scenario")
        return values

    def _arrays(self, column: pd.Series) -> Floats:
        arrays = [np.asarray(cell) for cell in column]
        for path, array in enumerate(arrays):
            if array.shape != arrays[0].shape:
                raise self._fault(column, path, f"the shape {array.shape}, where the first has {arrays[0].shape}")
            if array.dtype.kind not in "biuf":
                raise self._fault(column, path, "an array of something else than numbers")
        return np.array(arrays, float).reshape(len(arrays), -1)

    def _fault(self, column: pd.Series, path: int | np.integer, fault: str) -> ModelError:
        return ModelError(f"scenario {column.index[path]!r}, stage {self.label!r}, column {column.name!r} has {fault}")


def _kinds(column: pd.Series) -> Floats:
    """(path, kind) one where the cell is of that kind."""
    codes = factorized(column)[0]
    commonest = np.argsort(-np.bincount(codes), kind="stable")[:MOST_KINDS]
    return (codes[:, None] == commonest).astype(float)
