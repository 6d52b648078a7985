"""The benchmark's problems and verdicts. Nothing here is timed."""

import pytest

import bqdask
from benchmarks.generators import GENERATORS, own_patterns, truss
from benchmarks.ours import shares_of_time
from benchmarks.problems import HEADLINE
from benchmarks.runs import HIPO, OURS, PIQP, SIMPLEX, Results, Run
from benchmarks.tables import time_of
from benchmarks.verdicts import Contest
from bqdask.result.records import TaskSpan
from tests.conditions import TOLERANCE
from tests.highs import solve_with_highs
from tests.instances import error


@pytest.mark.parametrize("name", GENERATORS)
def test_a_tiny_generated_tree_has_the_optimum_that_highs_finds(name):
    tree = GENERATORS[name](3)
    reference = solve_with_highs(tree)
    assert reference.status == "optimal"
    result = bqdask.solve(tree)
    assert result.status == "optimal"
    assert error(result.objective, reference.objective) <= TOLERANCE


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
