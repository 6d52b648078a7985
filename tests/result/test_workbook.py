"""Solutions as .xlsx, read back by another library."""

import tempfile
from unittest.mock import patch

import networkx as nx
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


def named(*names, node="root"):
    tree = nx.DiGraph()
    tree.add_node(node, lp=NodeLP([1.0] * len(names), column_names=names))
    return tree


def test_a_name_that_looks_like_markup_stays_text(tmp_path):
    names = ["<r>x</r>", "<r></r>", "<r>a < b & c</r>", "<r><t>x</t></r>", "<t>x</t>"]
    bqdask.solve(named(*names)).write(tmp_path / "plan.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook(tmp_path / "plan.xlsx")["variables"]["D"][1:]] == names


def test_a_refused_write_leaves_no_scratch_files(tmp_path, monkeypatch):
    result = bqdask.solve(named("x" * 40_000))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(InputError, match="longer than a sheet's cell"):
        result.write(tmp_path / "plan.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("tree", [named("x", "caf\udce9"), named("x", node="caf\udce9")], ids=["column", "node"])
@pytest.mark.parametrize("extension", ["xlsx", "csv", "json", "parquet"])
def test_a_lone_surrogate_is_refused_by_name(tmp_path, tree, extension):
    with pytest.raises(InputError, match=r"cannot write .*plan.*: the name 'caf\\udce9' has a lone surrogate"):
        bqdask.solve(tree).write(tmp_path / f"plan.{extension}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("write", [bqdask.write_mps, bqdask.write_smps])
def test_a_lone_surrogate_is_refused_in_a_problem_file_too(tmp_path, write):
    with pytest.raises(InputError, match=r"the name 'caf\\udce9' has a lone surrogate"):
        write(named("x", "caf\udce9"), tmp_path / "problem")
    assert not list(tmp_path.iterdir())


def test_a_lone_surrogate_is_shown_in_tables_and_reports(tmp_path):
    result = bqdask.solve(named("caf\udce9", node="th\udce9"))
    assert result.variables()[["node", "name"]].to_numpy().tolist() == [["th\udce9", "caf\udce9"]]
    bqdask.write_report(result, tmp_path / "plan.html")
    assert r"caf\udce9" in (tmp_path / "plan.html").read_text(encoding="utf-8")
