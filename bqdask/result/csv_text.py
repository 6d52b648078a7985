"""The cells of a CSV file, also after a spreadsheet saved it again in the ways of its own country."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Collection
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from bqdask.support.arrays import Floats

SEPARATORS = ",;\t|"
# The header is sought in this many lines, since a title or "sep=;" may stand above it.
HEAD_LINES = 50
# With a point for the decimal mark and commas between thousands.
NUMBER_PATTERN = re.compile(r"[-+]?(([1-9]\d{0,2}(,\d{3})+|\d+)(\.\d*)?|\.\d+)(e[-+]?\d+)?%?|[-+]?(nan|inf|infinity)")
SWAPPED_MARKS = str.maketrans(",.", ".,")


def read_cells(path: Path, columns: Collection[str]) -> pd.DataFrame:
    """These columns as text, by the spreadsheet's row numbers, without empty rows. Raises ValueError."""
    data = path.read_bytes()
    encoding = _encoding(data)
    with io.TextIOWrapper(io.BytesIO(data), encoding, newline="") as text:
        line, separator, header, is_padded = _header(text, columns)
        try:
            # As text: pandas would take the name "NA" for a blank, and may miss a number's last digit.
            table = pd.read_csv(
                text,
                sep=separator,
                names=range(len(header) + 1),
                index_col=False,
                dtype=str,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=is_padded,
            ).fillna("")
        except pd.errors.ParserError as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise _too_long(line + int(found[1]), separator) from None
            raise ValueError("a quotation mark is never closed: is the file cut short?") from error
    table.index += line + 1
    for row in table.index[table[len(header)].str.strip() != ""]:
        raise _too_long(row, separator)
    table = table[[header.index(column) for column in columns]].set_axis(list(columns), axis=1)
    unfilled = table[table.iloc[:, 0].str.strip() == ""]
    return table.drop(unfilled.index[(unfilled.map(str.strip) == "").all(axis=1)])


def read_numbers(cells: pd.DataFrame) -> dict[str, Floats]:
    """By column, with NaN for a blank. Raises ValueError, naming the cell."""
    try:
        return {name: column.replace("", "nan").to_numpy(object).astype(float) for name, column in cells.items()}
    except ValueError:
        pass
    codes, texts = pd.factorize(cells.to_numpy(object).ravel())

    def cell(text: int) -> str:
        row, column = divmod(int(np.argmax(codes == text)), cells.shape[1])
        return f"{texts[text]!r} in row {cells.index[row]}, column {cells.columns[column]}"

    tidy = list(map(_tidy, texts))
    (point, fits_point), (comma, fits_comma) = _parsed(tidy), _parsed([text.translate(SWAPPED_MARKS) for text in tidy])
    for text in np.flatnonzero(~fits_point & ~fits_comma).tolist():
        raise ValueError(f"{cell(text)} is not a number")
    # Where "1,234" could be either, the file's other numbers tell which.
    has_commas = (fits_comma & ~fits_point).any()
    if has_commas == (fits_point & ~fits_comma).any():
        for text in np.flatnonzero(fits_point & fits_comma & (point != comma) & ~np.isnan(point)).tolist():
            raise ValueError(f"{cell(text)} may have decimals or thousands: save with one decimal mark and no grouping")
    is_comma = fits_comma if has_commas else ~fits_point
    numbers = np.where(is_comma, comma, point)[codes].reshape(cells.shape)
    return dict(zip(cells.columns, numbers.T, strict=True))


def _too_long(row: int, separator: str) -> ValueError:
    return ValueError(f"row {row} has more cells than the header: is {separator!r} in a name or a number there?")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    try:
        data.decode()
    except UnicodeDecodeError:
        return "cp1252"  # Excel's plain "CSV" in the Americas and western Europe
    return "utf-8-sig"


def _header(text: io.TextIOWrapper, columns: Collection[str]) -> tuple[int, str, list[str], bool]:
    """Read up to the header. Its line, its separator, its names, and whether a space follows each separator."""
    missing = list(columns)
    for number, line in enumerate(islice(text, HEAD_LINES), 1):
        for separator in SEPARATORS:
            cells = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])
            names = [cell.strip().removeprefix("\ufeff").lower().replace(" ", "_") for cell in cells]
            missing = min(missing, [column for column in columns if column not in names], key=len)
            if not missing:
                return number, separator, names, f"{separator} " in line
    if len(missing) < len(columns) / 2:
        raise ValueError(f"its header has no column {missing[0]!r}")
    raise ValueError(f"its header is not {','.join(columns)}, so it is not a bqdask solution file")


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).strip().lower().replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}\b)| (?=%)", "", text)
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text or "nan"


def _parsed(texts: list[str]) -> tuple[Floats, np.ndarray]:
    """The numbers if the decimal mark is a point, and which of the texts are such numbers."""
    fits = np.array([NUMBER_PATTERN.fullmatch(text) is not None for text in texts])
    plain = np.where(fits, np.array([text.replace(",", "").removesuffix("%") for text in texts], object), "nan")
    return plain.astype(float) / np.where([text.endswith("%") for text in texts], 100, 1), fits
