from pathlib import Path

import pytest
from pytest import approx

import bqdask
from graphs import farmer
from tests.analysis.models import newsvendor

PLANT = Path(__file__).parents[2] / "graphs" / "plant"


def written(tree, folder):
    bqdask.write_smps(tree, folder / "model.smps")
    return folder / "model.smps"


def test_analyze_prints_json_with_progress_on_stderr(run, tmp_path):
    done = run("analyze", written(farmer.build(), tmp_path), "--json", "--scheduler", "sync")
    values = {name: round(done.json[name], 2) for name in ("rp", "ws", "eev", "evpi", "vss")}
    assert values == {"rp": -108390, "ws": -115405.56, "eev": -107240, "evpi": 7015.56, "vss": 1150}
    assert done.code == 0 and "wait-and-see" in done.err


def test_an_infeasible_mean_value_plan_is_null_with_a_note_and_no_failure(run, tmp_path):
    model = written(newsvendor({"low": (0.9, 2), "high": (0.1, 9)}, rush_limit=1), tmp_path)
    done = run("analyze", model, "--json", "--quiet")
    assert (done.code, done.err, done.json["vss"], done.json["infeasible_nodes"]) == (0, "", None, [2])
    assert done.json["notes"][0] in run("analyze", model).out


def test_estimate_prints_both_bounds_and_the_candidate(run):
    arguments = "estimate", PLANT, "--sample", "4,5", "--replications", 2, "--batches", 3, "--seed", 7
    done = run(*arguments, "--json")
    found = bqdask.estimate(bqdask.load_smps(PLANT), [4, 5], replications=2, batches=3, seed=7)
    for side, bound in (("lower", found.lower), ("upper", found.upper)):
        assert (done.json[side]["mean"], done.json[side]["half_width"]) == approx(bound[:2])
    assert (done.code, done.json["first_stage"]) == (0, approx(found.first_stage))
    assert str(found.upper) in run(*arguments).out


@pytest.mark.parametrize("nested", [False, True])
def test_solve_and_frontier_take_the_risk_flags(run, nested):
    flags = ["--risk-level", 0.8, "--json", *["--nested"] * nested]
    expected = bqdask.CVaR(0.5, 0.8, nested).solve(bqdask.read_smps(PLANT))
    solved = run("solve", PLANT, "--risk-weight", 0.5, *flags).json
    point = run("frontier", PLANT, "--weights", "0,0.5", *flags).json["frontier"][1]
    for facts in (solved, point):
        assert facts["objective"] == approx(expected.objective)
        assert facts["first_stage"] == approx(expected.first_stage)


def test_the_frontier_is_a_table_with_a_line_for_each_weight(run):
    header, *lines = run("frontier", PLANT, "--quiet").out.splitlines()
    assert (header.split(), len(lines)) == (["weight", "status", "objective", "mean", "cvar"], 6)


@pytest.mark.parametrize("command", [["analyze"], ["frontier"], ["estimate", "--sample", 3]])
def test_a_limit_gives_exit_code_1(run, command):
    done = run(*command, PLANT, "--max-iter", 1)
    assert done.code == 1 and "iteration_limit" in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimate"], "needs --sample N"),
        (["estimate", "--sample", 3, "--replications", 1], "at least 2"),
        (["solve", "--nested"], "--nested needs --risk-weight"),
        (["solve", "--risk-level", 0.9], "--risk-level needs --risk-weight"),
        (["solve", "--risk-weight", 2], "from 0 to 1"),
        (["frontier", "--risk-level", 95], "such as 0.95"),
        (["frontier", "--weights", "0,x"], "not 'x'"),
    ],
)
def test_bad_flags_give_exit_code_2(run, arguments, message):
    done = run(*arguments, PLANT)
    assert done.code == 2 and message in done.err
