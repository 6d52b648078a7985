"""The benchmark's problems and verdicts. Nothing here is timed."""

import numpy as np
import pytest
from scipy import sparse

import bqdask
from benchmarks import benders, building, compiling, problems, reading, suite, tables
from benchmarks.generators import GENERATORS, own_patterns, truss
from benchmarks.lshaped import method as l_shaped
from benchmarks.ours import shares_of_time
from benchmarks.peers import LP, singleton_rows_as_bounds
from benchmarks.problems import HEADLINE
from benchmarks.runs import COMPILING, HIPO, IPX, L_SHAPED, ONE_THREAD, OURS, PIQP, READING, SIMPLEX, Results, Run
from benchmarks.tables import time_of
from benchmarks.verdicts import Contest
from bqdask.model.flattening import flatten
from bqdask.result.records import TaskSpan
from tests import models
from tests.conditions import TOLERANCE
from tests.families import far_bounds
from tests.highs import solve_with_highs
from tests.instances import error, needs_instances
from tests.quadratic.references import clarabel


@pytest.mark.parametrize("name", GENERATORS)
def test_a_tiny_generated_tree_has_the_optimum_that_a_peer_finds(name):
    tree = GENERATORS[name](3)
    status, objective, *_ = clarabel(tree) if flatten(tree).is_quadratic else solve_with_highs(tree)
    assert status == "optimal"
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert error(result.objective, objective) <= TOLERANCE


def test_the_headline_has_the_size_that_the_paper_reports():
    root, leaf = (lp for _, lp in truss(1).nodes(data="lp"))
    scenarios = int(HEADLINE.partition(":")[2])
    assert root.rows + scenarios * leaf.rows == 1_966_090
    assert root.columns + scenarios * leaf.columns == 13_762_630


def test_no_two_nodes_of_own_patterns_share_one():
    tree = own_patterns(20)
    assert len({lp.matrices[0].pattern for _, lp in tree.nodes(data="lp")}) == len(tree)


def test_a_quick_wrong_answer_loses_to_a_slow_right_one(tmp_path):
    results = Results(tmp_path / "results.json")
    results.add("truss:3", OURS, Run("optimal", 2.0, 100.0, proved=True))
    results.add("truss:3", SIMPLEX, Run("optimal", 1.0, 100.3))
    results.add("truss:3", PIQP, Run("optimal", 8.0, 100.0))
    results.add("truss:3", HIPO, Run("stopped", 8.0))
    contest = Contest(Results(results.path), "truss:3")
    assert (contest.best_peer, contest.speedup) == (PIQP, 4)
    assert [time_of(contest, peer) for peer in (SIMPLEX, PIQP, HIPO)] == ["wrong optimum", "8", "> 8"]


def test_the_serial_share_is_the_time_without_two_tasks_at_once():
    timeline = [TaskSpan("findy", "a", 0, 6), TaskSpan("findy", "b", 1, 7), TaskSpan("updy", "a", 8, 10)]
    assert shares_of_time(timeline) == pytest.approx({"serial share": 0.5, "idle share": 0.1})


SIZES = dict.fromkeys(("scenarios", "rows", "columns", "read", "compile", "solve"), 1.0)


@pytest.fixture
def results(tmp_path):
    return Results(tmp_path / "results.json")


def our_run(problem, seconds, proved=True, **figures):
    optimum = problems.listed_optimum(problem) or 1.0
    return Run("optimal", seconds, optimum, 33, 250e6, proved, SIZES | figures)


@models.needs_models
def test_every_energy_model_is_a_named_problem():
    assert set(problems.ENERGY) == set(models.manifest())
    assert problems.listed_optimum("netdes-30") == 130833.619
    assert len(problems.load("netdes-30")) == 31


def test_singleton_rows_become_the_tightest_bounds():
    A = sparse.csc_matrix([[2.0, 0], [-1, 0], [1, 1], [0, 1]])
    sides = np.array([[2, -5, 0, -9], [20, np.inf, 7, 9], [-np.inf, 0, 0, 0], [np.inf, 3, 0, 0]])
    lp = singleton_rows_as_bounds(LP(np.ones(2), A, *sides[:2], *sides[2:, :2], 1.0, 0.0))
    assert (lp.lower.tolist(), lp.upper.tolist()) == ([1, 0], [5, 3])
    assert (lp.A.toarray().tolist(), lp.row_lower.tolist(), lp.row_upper.tolist()) == ([[1, 1]], [0], [7])


def test_on_energy_models_peers_run_likeliest_first_and_stop_once_they_trail(results, monkeypatch):
    calls = []

    def run(job, *arguments, limit):
        if job is suite.peers.export:
            arguments[1].write_text(str(arguments[2]))
            return Run("done")
        peer, form = arguments
        calls.append((peer, limit, form.read_text() == "True"))
        return our_run("scigrid-3", 50.0, proved=False) if peer == PIQP else Run("stopped", limit)

    monkeypatch.setattr(suite, "run_isolated", run)
    results.add("scigrid-3", OURS, our_run("scigrid-3", 5.0))
    for _ in "measured", "stored":
        suite.Suite(results, None).peers(["scigrid-3"], 5)
    assert calls == [(IPX, 200, False), (PIQP, 200, True), (HIPO, 50, False), (SIMPLEX, 50, False)]


def test_the_energy_mean_counts_a_stopped_peer_at_its_limit_and_needs_ten_proved_answers(results):
    def text():
        return tables.energy([Contest(results, problem) for problem in problems.ENERGY])

    for problem in problems.ENERGY:
        results.add(problem, OURS, our_run(problem, 25.0 if problem in problems.ENERGY_TARGETS else 1.0))
    assert "| uc-3 | 1 | 1 | 1 | 1 | 1 | 1 | 2 | 33 | 250 |" in text()
    for problem in problems.ENERGY:
        results.add(problem, PIQP, Run("stopped", 200.0))
    assert "scigrid-3: 8.0." in text()
    results.add("netdes-30", OURS, our_run("netdes-30", 25.0, proved=False))
    assert "Geometric mean" not in text()
    assert "| netdes-30 | unconfirmed |" in text()


def test_the_threads_table_divides_one_thread_s_time_by_two_s(results):
    results.add("scigrid-3", ONE_THREAD, our_run("scigrid-3", 9.0, solve=8.0))
    results.add("scigrid-3", OURS, our_run("scigrid-3", 6.0, solve=5.0))
    assert "| scigrid-3 | 9 | 6 | 1.50 | 1.60 |" in tables.threads([Contest(results, "scigrid-3")])


def test_the_compiling_table_has_the_ratios_of_each_pair(results):
    for problem, cost in ("chain:10", 2.0), ("chain:100", 25.0):
        results.add(problem, COMPILING, our_run(problem, cost, **dict.fromkeys(compiling.HEADINGS, cost)))
    text = compiling.table([Contest(results, "chain:10"), Contest(results, "chain:100")])
    assert "| chain:100 / chain:10 | 12.5 | 12.5 | 12.5 | 12.5 | 12.5 |" in text


def test_the_reading_table_compares_two_readers_of_one_file(results):
    *_, run = reading.times("truss:3")
    results.add("truss:3", READING, run)
    assert run.status == "done"
    assert reading.table([Contest(results, "truss:3")]).endswith(
        f" {tables.figure(run.seconds / run.figures['highs'])} |"
    )


def test_the_building_table_needs_the_optimum_of_the_extensive_form(results):
    results.add("m", building.SHARE, Run("done", 3.0, figures={"creator": 2.0, "own": 1.0, "write": 4.0}))
    results.add("m", building.EXTENSIVE, Run("optimal", 8.0, 100.0))
    results.add("m", OURS, Run("optimal", 4.0, 100.0))
    results.add("m", building.PROCESSES, Run("optimal", 2.0, 101.0))
    text = building.table([Contest(results, "m")])
    assert "| m | 2 | 1 | 4 | 0.25 |" in text
    assert "| m | 8 | 4 | 2.00 | other optimum | - |" in text


def test_the_l_shaped_race_is_in_processor_seconds_and_needs_the_optimum(results):
    results.add("truss:3", ONE_THREAD, our_run("truss:3", 9.0, processor=2.0))
    for objective, cells in (1.0, "7 | 5 | 3.5"), (1.1, "wrong optimum | 5 | -"):
        results.add("truss:3", L_SHAPED, Run("optimal", 7.0, objective, 5))
        assert f"| truss:3 | 2 | 33 | {cells} |" in benders.table([Contest(results, "truss:3")])


@pytest.mark.parametrize("tuning", [(1, 1000, 0.1), (3, 2, 1e-6), (100, 1, 10.0)])
@pytest.mark.parametrize(
    "build",
    [
        pytest.param(lambda: far_bounds.member(29).tree, id="a maximum with unequal probabilities"),
        pytest.param(lambda: problems.load("lsw-lands:20"), marks=needs_instances, id="lands"),
        pytest.param(lambda: problems.load("4node-16"), marks=needs_instances, id="4node"),
    ],
)
def test_the_l_shaped_method_reaches_the_optimum_however_it_is_tuned(build, tuning):
    tree = build()
    assert l_shaped.solve(tree, l_shaped.Tuning(*tuning)).reaches(solve_with_highs(tree).objective)


def test_the_l_shaped_method_refuses_more_than_two_stages():
    with pytest.raises(ValueError, match="needs two stages"):
        l_shaped.solve(GENERATORS["chain"](3), l_shaped.Tuning())
