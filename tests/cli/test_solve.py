import pytest

import bqdask
from tests.formats.texts import BLOCKS, CORE, INDEP, PLANT, PLANT_OPTIMUM, edited, write
from tests.highs import solve_with_highs


def test_json_is_all_of_stdout_and_the_log_goes_to_stderr(run):
    finished = run("solve", PLANT, "--json")
    facts = finished.json
    assert (finished.code, facts["status"]) == (0, "optimal")
    assert facts["objective"] == pytest.approx(PLANT_OPTIMUM)
    assert facts["first_stage"] == pytest.approx({"BUILD": 90, "MAKE1": 90, "STOCK1": 50}, abs=1e-4)
    assert [facts[name] for name in ("stages", "scenarios", "rows", "columns")] == [3, 6, 20, 24]
    assert max(facts["primal_residual"], facts["dual_residual"], facts["gap"]) <= 1e-8
    assert facts["seconds"].keys() >= {"read", "compile", "solve"}
    assert f"\n{facts['iterations']:4}  " in finished.err


def test_the_log_precedes_the_summary_unless_quiet(run):
    loud, quiet = run("solve", PLANT).out, run("solve", PLANT, "--quiet", "--scheduler", "sync").out
    assert loud.startswith("PLANT: minimize over 3 stages, 6 scenarios, 20 rows, 24 columns\niter")
    assert quiet.split()[:2] == ["status", "optimal"]
    assert "BUILD" in loud and "BUILD" in quiet


def test_an_earlier_output_is_a_start_and_cleaning_can_be_left_out(run, tmp_path):
    cold = run("solve", PLANT, "--json", "--output", plan := tmp_path / "plan.csv").json
    warm = run("solve", PLANT, "--json", "--start", plan, "--output", plan, "--no-clean").json
    assert warm["iterations"] < cold["iterations"] and warm["objective"] == pytest.approx(cold["objective"])
    assert cold["gap"] < 1e-14 < warm["gap"]


def test_a_workbook_that_cannot_hold_the_solution_is_refused_before_the_solve(run, tmp_path):
    finished = run("solve", PLANT, "--sample", 900, "--output", tmp_path / "plan.xlsx")
    assert finished.code == 2 and "but a sheet holds 1,048,575 lines" in finished.err and not finished.out


def test_python_solves_a_path_with_the_same_log(run, capsys):
    lines = []
    result = bqdask.solve(PLANT, log=True, callback=lines.append)
    logged = [line[:-8] for line in capsys.readouterr().out.splitlines()]
    assert logged == [line[:-8] for line in run("solve", PLANT).out.splitlines()[1 : len(result.history) + 2]]
    assert lines == result.history


def test_a_sample_is_solved_as_read_smps_draws_it(run):
    facts = run("solve", PLANT, "--sample", 7, "--seed", 3, "--json").json
    expected = solve_with_highs(bqdask.read_smps(PLANT, sample=7, seed=3)).objective
    assert (facts["scenarios"], facts["objective"]) == (49, pytest.approx(expected))


def test_a_limit_exits_1_with_its_status(run):
    finished = run("solve", PLANT, "--max-iter", 2, "--json")
    assert (finished.code, finished.json["status"], finished.json["iterations"]) == (1, "iteration_limit", 2)


def test_an_infeasible_problem_names_the_row_that_is_missed(run, tmp_path):
    # X1 <= 10 and X2 <= 15, so R2 falls short of 40 by 15, in the second of the two nodes.
    core = edited(CORE, "ENDATA", " UP BND X1 10\nENDATA")
    write(tmp_path, edited(INDEP, "7.0", "40.0") + BLOCKS, core)
    finished = run("solve", tmp_path, "--json")
    facts = finished.json
    assert (finished.code, facts["status"], facts["objective"]) == (1, "infeasible", None)
    assert facts["certificate"]["violations"] == [{"node": 2, "row": "R2", "amount": pytest.approx(15, abs=1e-4)}]
    assert facts["diagnosis"] in run("solve", tmp_path).out


def test_an_unbounded_problem_names_its_ray(run, tmp_path):
    write(tmp_path, INDEP)
    finished = run("solve", tmp_path, "--maximize", "--json")
    assert (finished.code, finished.json["status"], finished.json["objective"]) == (1, "unbounded", None)
    assert finished.json["certificate"]["ray"][0]["column"] == "X3"


def test_output_holds_the_whole_solution(run, tmp_path):
    assert run("solve", PLANT, "--output", tmp_path / "plan.csv").code == 0
    solution = bqdask.read_solution(tmp_path / "plan.csv")
    assert (len(solution.variables), solution.objective) == (24, pytest.approx(PLANT_OPTIMUM))
