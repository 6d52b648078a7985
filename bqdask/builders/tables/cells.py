"""What the cells of a scenario table mean, as people type them."""

import unicodedata
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from bqdask.support.arrays import Bools, Floats, Ints

# Those of the dtypes that can hold text, Arrow's included.
TEXT_KINDS = "OU"
ARRAYS = (np.ndarray, list, tuple, pd.Series, pd.DataFrame)


def spelling(cell: Any) -> str:
    """The same for cells that differ only in case, in spaces, or in being text or a number."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).casefold().split())
    return text.removesuffix(".0") if text[:1].isdigit() else text


def factorized(column: pd.Series, precision: type = np.float64) -> tuple[Ints, int]:
    """A number for each cell, the same for equal ones and for blank ones; and how many there are."""
    try:
        codes, values = column.factorize(use_na_sentinel=False)
    except TypeError:
        codes, values = column.map(lambda cell: _key(cell, precision)).factorize(use_na_sentinel=False)
    return codes, len(values)


def _key(cell: Any, precision: type) -> Any:
    if not isinstance(cell, ARRAYS):
        return cell
    array = np.asarray(cell)
    if array.dtype.kind not in "biuf":
        return array.shape, *array.ravel().tolist()
    with np.errstate(over="ignore"):
        return array.shape, (array.astype(precision) + 0).tobytes()


def is_blank(column: pd.Series) -> Bools:
    if column.dtype.kind not in TEXT_KINDS:
        return column.isna().to_numpy()
    return column.isna().to_numpy() | np.array([isinstance(cell, str) and not cell.strip() for cell in column], bool)


def shares(column: pd.Series) -> Floats:
    """Numbers, also from text such as "10%" or "1/3". NaN for any other cell."""
    if column.dtype.kind not in TEXT_KINDS:
        return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    codes, cells = column.factorize()
    return np.array([*map(_share, cells), np.nan])[codes]


def _share(cell: Any) -> float:
    try:
        if not isinstance(cell, str):
            return float(cell)
        text = spelling(cell).replace(" ", "") if "%" in cell else spelling(cell)
        if text.endswith("%"):  # pandas' option for decimal commas does not reach these
            return float(Fraction(text[:-1].replace(",", ".")) / 100)
        return float(Fraction(text)) if "/" in text else float(text)
    except (TypeError, ValueError, ArithmeticError):
        return np.nan
