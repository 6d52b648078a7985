import sys
from dataclasses import replace
from typing import get_args

import matplotlib
import networkx as nx
import numpy as np
import pytest

import bqdask
from bqdask import NodeLP
from bqdask.report.summary import VERDICTS
from bqdask.result.records import Status, TaskSpan
from bqdask.result.values import NodeValues
from graphs import farmer
from tests.browser import chromium, console_log, needs_browser, requested_urls
from tests.report.problems import HOSTILE, Page, fixed, solved, stock_result, stock_tree, uneven_tree

EVERY_SECTION = ["decisions", "cost", "worst", "variables", "prices", "tree", "convergence", "timeline"]
LARGEST_PAGE = 5_000_000


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture
def report(path):
    def report(result, **options):
        bqdask.write_report(result, path, **options)
        return Page(path)

    return report


@pytest.fixture(scope="module")
def hostile_pages(tmp_path_factory):
    """An optimal and an infeasible problem, in which every name is awkward."""
    folder = tmp_path_factory.mktemp("hostile")
    for status, need in {"optimal": 1, "infeasible": 9}.items():
        lp = NodeLP(np.ones(5), np.eye(5), row_lower=need, upper=2, column_names=HOSTILE, row_names=HOSTILE)
        tree = nx.DiGraph()
        tree.add_nodes_from(["root", *HOSTILE], lp=lp)
        tree.add_edges_from((("root", name) for name in HOSTILE), probability=0.2)
        result = replace(solved(tree), timeline=[TaskSpan("findy", name, 0.0, 1.0) for name in HOSTILE])
        bqdask.write_report(result, folder / f"{status}.html", title=HOSTILE[0])
    return [folder / "optimal.html", folder / "infeasible.html"]


@pytest.fixture(scope="module")
def large_page(tmp_path_factory):
    result = solved(stock_tree(np.linspace(1, 9, 16), stages=5))
    tasks = [TaskSpan("findy", f"worker {k % 200}", k / 1e3, k / 1e3 + 0.1) for k in range(20_000)]
    path = tmp_path_factory.mktemp("large") / "large.html"
    bqdask.write_report(replace(result, timeline=tasks), path)
    return path


def test_the_farmers_page_has_the_known_plan_and_outcomes(report):
    page = report(solved(farmer.build()))
    assert page.sections == EVERY_SECTION
    assert [page.after("decisions", crop) for crop in farmer.CROPS] == ["170", "80", "250"]
    assert page.after("header", "Objective") == "-108,390"
    assert page.after("header", "CVaR at 0.95") == "-48,820"
    assert len(set(page.ids)) == len(page.ids)


def test_when_maximizing_the_worst_scenario_is_the_lowest(report):
    page = report(solved(uneven_tree("max")), level=0.4)
    assert [page.after("header", name) for name in ("Worst scenario", "CVaR at 0.4")] == ["11", "13"]


def test_probabilities_that_do_not_sum_to_one_are_pointed_out(report):
    tree = uneven_tree()
    tree.edges["now", "short"]["weight"] = 0.4
    with pytest.warns(bqdask.InputWarning):
        result = solved(tree)
    assert "probabilities sum to 0.9." in report(result).after("cost", "Range of outcomes")


def test_an_infeasible_problem_gets_a_diagnosis_in_place_of_a_plan(report):
    page = report(solved(stock_tree((2, 30), most=5)))
    assert page.sections == ["diagnosis", "tree", "convergence", "timeline"]
    assert {"Infeasible.", "Missed rows"} <= set(page.text["header"])
    assert {"demand", "root/1", "below its lower bound"} <= set(page.text["diagnosis"])
    assert "an infeasible problem has no best decisions" in page.text["footer"][0]


def test_a_diagnosis_sums_up_a_row_that_is_missed_at_several_nodes(report):
    tree = uneven_tree()
    for node, need in {"long": 5, "harsh": 47}.items():
        tree.nodes[node]["lp"] = NodeLP([1], [[1]], row_lower=[need], upper=2, row_names=["need"])
    page = report(solved(tree))
    assert page.after("header", "Missed rows") == "2"
    by_row = page.text["diagnosis"].index("Largest miss") + 1
    assert page.text["diagnosis"][by_row : by_row + 3] == ["need", "2", "45"]


def test_an_unbounded_problem_gets_its_ray(report):
    lp = NodeLP([-1, 1], [[1, 1]], row_lower=[1], column_names=["sell", "buy"])
    page = report(solved(bqdask.tree_from_outcomes(lp, [])))
    assert "Unbounded." in page.text["header"]
    assert {"sell", "sell at root"} <= set(page.text["diagnosis"])


def test_every_status_has_a_verdict():
    assert set(VERDICTS) == set(get_args(Status))


def test_figures_at_a_limit_come_with_a_warning(report):
    page = report(solved(stock_tree(), max_iter=1))
    assert page.sections == EVERY_SECTION
    assert "Do not act on them" in page.after("header", "Stopped at the iteration limit.")


def test_a_solve_that_left_nothing_says_what_is_missing(report):
    result = stock_result()
    nothing = NodeValues(result.tree, result.tree.column_start, np.full(result.tree.columns, np.nan))
    page = report(replace(result, status="interrupted", objective=np.nan, x=nothing, history=[], timeline=[]))
    assert page.sections == ["tree", "convergence"]
    assert "stopped before it had any decisions" in page.text["footer"][0]


def test_a_plain_lp_lists_its_largest_decisions_and_counts_the_rest(report):
    lp = fixed(np.arange(600), [f"x{k}" for k in range(600)], costs=1.0)
    page = report(solved(bqdask.tree_from_outcomes(lp, [])))
    assert page.after("decisions", "Value") == "x599"
    assert "Another 100 lines are left out." in page.text["decisions"]
    assert "no decision is made after the first stage" in " ".join(page.text["footer"])


def test_a_chain_of_5000_stages_gives_a_short_page(report, path):
    page = report(solved(stock_tree((2,), stages=5000)))
    assert page.sections == [section for section in EVERY_SECTION if section != "worst"]
    assert "each of 0 to 4,998" in page.text["tree"]
    assert path.stat().st_size < LARGEST_PAGE / 10


def test_65536_scenarios_and_20000_tasks_stay_under_5_mb(large_page):
    page = Page(large_page)
    assert (page.sections, page.after("header", "Scenarios")) == (EVERY_SECTION, "65,536")
    assert large_page.stat().st_size < LARGEST_PAGE


def test_names_stay_text_in_tables_and_plots(hostile_pages):
    optimal, infeasible = map(Page, hostile_pages)
    shown = {*HOSTILE[:-1], r"_a\x00\udcff"}
    for part in ("decisions", "variables", "timeline"):
        assert shown <= set(optimal.text[part])
    assert shown <= set(infeasible.text["diagnosis"])
    assert not {"script", "img"} & (optimal.tags | infeasible.tags)


@needs_browser
def test_a_browser_shows_the_pages_with_no_error_and_no_request(hostile_pages, large_page):
    with chromium() as browser:
        for path in (*hostile_pages, large_page):
            browser.get(path.as_uri())
            assert console_log(browser) == []
            assert [url for url in requested_urls(browser) if not url.startswith("data:")] == [path.as_uri()]
            plots = browser.find_elements("css selector", "figure > svg")
            assert len(plots) >= 4
            assert all(plot.size["height"] > 50 for plot in plots)
            assert browser.title == ("Stochastic program" if path == large_page else HOSTILE[0])


def test_the_users_matplotlib_settings_are_neither_used_nor_changed(report, path):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "#123456"}):
        report(solved(bqdask.tree_from_outcomes(fixed([1], ["x"]), [])))
        assert matplotlib.rcParams["axes.facecolor"] == "#123456"
    assert "#123456" not in path.read_text(encoding="utf-8")


def test_a_name_that_promises_another_format_is_warned_of(tmp_path):
    result = solved(bqdask.tree_from_outcomes(fixed([1], ["x"]), []))
    with pytest.warns(bqdask.InputWarning, match=r"x\.PDF: a report is an HTML page, not the \.pdf file"):
        bqdask.write_report(result, tmp_path / "x.PDF")
    assert "<h1>" in (tmp_path / "x.PDF").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::bqdask.InputWarning")
@pytest.mark.parametrize("name", ["x.HTM", "run-0.5"])
def test_other_names_get_no_warning(tmp_path, name):
    bqdask.write_report(solved(bqdask.tree_from_outcomes(fixed([1], ["x"]), [])), tmp_path / name)
    assert "<h1>" in (tmp_path / name).read_text(encoding="utf-8")


def test_a_failed_report_leaves_the_earlier_file(path):
    path.write_text("earlier")
    with pytest.raises(bqdask.InputError, match="no node has a variable 'gold'"):
        bqdask.write_report(stock_result(), path, variables=["gold"])
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "earlier")


def test_a_missing_extra_says_what_to_install(monkeypatch, path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[report\]'"):
        bqdask.write_report(stock_result(), path)
    with pytest.raises(ImportError, match=r"pip install '\.\[report\]'"):
        bqdask.plot(stock_result(), "cost")
