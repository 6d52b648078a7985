import shutil
import sys
from pathlib import Path

import pytest

import bqdask
from bqdask.cli import main
from tests.report.problems import Page, stock_tree

PLANT = Path(__file__).parents[2] / "graphs" / "plant"


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr("bqdask.solver.solve.solve", lambda *_, **__: pytest.fail("the solve began"))


def test_the_flag_writes_a_page_under_the_problems_name(tmp_path):
    assert main(["solve", str(PLANT), "--quiet", "--report", str(tmp_path / "plant.html")]) == 0
    page = Page(tmp_path / "plant.html")
    assert page.text["header"][:2] == [bqdask.load_smps(PLANT).name, "Optimal."]


def test_the_page_shows_cvar_at_the_level_that_was_optimized(tmp_path):
    risk = ["--risk-weight", "1", "--risk-level", "0.6"]
    assert main(["solve", str(PLANT), *risk, "--report", str(tmp_path / "plant.html")]) == 0
    page = Page(tmp_path / "plant.html")
    assert page.after("header", "CVaR at 0.6") == page.after("header", "Objective")


def test_an_infeasible_problem_gets_its_page_too(tmp_path):
    bqdask.write_mps(stock_tree((2, 30), most=5), tmp_path / "short.mps")
    assert main(["solve", str(tmp_path / "short.mps"), "--report", str(tmp_path / "short.html")]) == 1
    assert "diagnosis" in Page(tmp_path / "short.html").sections


def test_an_unwritable_path_is_refused_before_the_solve(tmp_path, capsys, no_solve):
    assert main(["solve", str(PLANT), "--report", str(tmp_path / "absent" / "plant.html")]) == 2
    assert "there is no folder" in capsys.readouterr().err


def test_a_missing_extra_is_reported_before_the_solve(tmp_path, capsys, monkeypatch, no_solve):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["solve", str(PLANT), "--report", str(tmp_path / "plant.html")]) == 2
    assert "pip install '.[report]'" in capsys.readouterr().err


def test_the_page_replaces_neither_an_input_nor_the_solution(tmp_path, capsys, no_solve):
    plant, both = shutil.copytree(PLANT, tmp_path / "plant"), str(tmp_path / "plan.csv")
    assert main(["solve", str(plant), "--report", str(plant / "plant.cor")]) == 2
    assert "is one of the input files" in capsys.readouterr().err
    assert main(["solve", str(plant), "--report", both, "--output", both]) == 2
    assert "name the same file" in capsys.readouterr().err
