"""A solution as an Excel workbook, for people to read."""

import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bqdask.errors import InputError
from bqdask.result.formats import FILE_VERSION, FORMAT, Contents

# Excel's limits. A sheet's first line is its header.
SHEET_LINES, LONGEST_TEXT = 1_048_575, 32_767
TEXT_WIDTH, NUMBER_WIDTH = 30, 14


def check_fits(path: str | os.PathLike[str], columns: int, rows: int) -> None:
    for count, kind in (columns, "variables"), (rows, "constraints"):
        if count > SHEET_LINES:
            raise InputError(
                f"{os.fspath(path)}: the solution has {count:,} {kind}, but a sheet holds {SHEET_LINES:,} lines. "
                "Write .parquet or .csv"
            )


def write_workbook(contents: Contents, path: Path) -> None:
    import xlsxwriter

    summary = [("name", "value"), *contents.head.items(), ("format", FORMAT), ("version", FILE_VERSION)]
    # xlsxwriter keeps each sheet in a scratch file, and removes those only if all goes well.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, ExitStack() as files:
        book = xlsxwriter.Workbook(path, {"constant_memory": True, "use_zip64": True, "tmpdir": scratch})
        bold = book.add_format({"bold": True})
        sheets = {"summary": iter(summary)} | {name: _lines(tables) for name, tables in contents.tables.items()}
        for name, lines in sheets.items():
            sheet = book.add_worksheet(name)
            files.callback(sheet.row_data_fh.close)  # Windows cannot remove an open file
            _fill(sheet, lines, bold)
        try:
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None


def _lines(tables: Iterator[Any]) -> Iterator[Iterable[Any]]:
    for number, table in enumerate(tables):
        if number == 0:
            yield table.columns
        yield from table.itertuples(index=False, name=None)


def _fill(sheet: Any, lines: Iterator[Iterable[Any]], bold: Any) -> None:
    """Each cell gets its type, so a name such as "=1+1", "007" or "MAR-1" stays text."""
    header = list(next(lines))
    for place, heading in enumerate(header):
        sheet.set_column(place, place, TEXT_WIDTH if heading in ("node", "name") else NUMBER_WIDTH)
        sheet.write_string(0, place, heading, bold)
    row = 0
    for row, line in enumerate(lines, 1):
        for place, cell in enumerate(line):
            if isinstance(cell, str) or math.isinf(cell):
                _write_text(sheet, row, place, str(cell))
            elif not math.isnan(cell):
                sheet.write_number(row, place, cell)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, row, len(header) - 1)


def _write_text(sheet: Any, row: int, place: int, text: str) -> None:
    if len(text) > LONGEST_TEXT:
        raise InputError(f"the name {text:.40}... is longer than a sheet's cell. Write .parquet or .csv")
    if text.startswith("<r>") and text.endswith("</r>"):
        # Older versions of xlsxwriter take such text for their own markup. As three pieces, it is escaped.
        sheet.write_rich_string(row, place, text[0], text[1:-1], text[-1])
    else:
        sheet.write_string(row, place, text)
