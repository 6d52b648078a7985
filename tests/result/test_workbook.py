"""Solutions as .xlsx, read back by another library."""

from unittest.mock import patch

import openpyxl
import pytest

import bqdask
from bqdask import InputError, NodeLP

NAMES = ["=1+1", "007", "MAR-1", "1e5", "http://x", "Zürich"]


@pytest.fixture(scope="module")
def result():
    later = NodeLP([3.0], [[1.0]], T=[[1.0] * 6], row_lower=[2.5], row_names=["TRUE"])
    return bqdask.solve(
        bqdask.tree_from_outcomes(NodeLP(range(1, 7), column_names=NAMES), [[(1.0, later), (0.0, later)]])
    )


def test_names_stay_text_and_numbers_stay_numbers(result, tmp_path):
    result.write(path := tmp_path / "plan.XLSX")
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file)
    summary = dict(book["summary"].values)
    assert (summary["status"], summary["objective"]) == ("optimal", pytest.approx(2.5))
    assert [(cell.value, cell.data_type) for cell in book["variables"]["D"][1:7]] == [(name, "s") for name in NAMES]
    assert [cell.value for cell in book["variables"]["E"][1:]] == pytest.approx(result.x.flat)
    header, likely, impossible = book["constraints"].values
    assert list(header) == list(result.constraints().columns)
    assert (likely[3], impossible[-1]) == ("TRUE", None)
    with pytest.raises(InputError, match="for people to read"):
        bqdask.read_solution(path)


def test_a_table_longer_than_a_sheet_leaves_no_file(result, tmp_path):
    with patch("bqdask.result.workbook.SHEET_LINES", 7), pytest.raises(InputError, match="8 variables, but a sheet"):
        result.write(tmp_path / "plan.xlsx")
    assert not list(tmp_path.iterdir())
