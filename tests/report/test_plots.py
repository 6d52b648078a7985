import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_hex

import bqdask
from bqdask.report.canvas import RED
from bqdask.result.records import TaskSpan
from tests.report.problems import solved, stock_result, stock_tree, uneven_tree


@pytest.mark.parametrize(
    ("sense", "level", "cvar"), [("min", 0.95, 43), ("min", 0.8, 33), ("min", 0, 19), ("max", 0.4, 13)]
)
def test_the_cost_plot_marks_the_mean_and_the_worst_tail_in_either_sense(sense, level, cvar):
    axes = bqdask.plot(solved(uneven_tree(sense)), "cost", level=level).axes[0]
    assert [line.get_xdata()[0] for line in axes.lines] == pytest.approx([19, cvar])
    tops = [stem[1] for stem in axes.collections[0].get_segments()]
    np.testing.assert_allclose(tops, [[11, 0.5], [23, 0.4], [43, 0.1]], rtol=1e-6)


def test_a_fan_runs_through_the_means_of_the_solution():
    result = stock_result()
    (axes,) = bqdask.plot(result, "variables", variables="stock").axes
    stock = result.variables().query("name == 'stock'")
    means = (stock["value"] * stock["probability"]).groupby(stock["stage"]).sum()
    assert axes.lines[0].get_ydata() == pytest.approx(means.to_numpy(), abs=1e-6)


def test_a_small_tree_is_drawn_whole_with_each_leaf_on_its_own_line():
    axes = bqdask.plot(solved(uneven_tree()), "tree").axes[0]
    places = {text.get_text(): text.xy for text in axes.texts}
    assert places == {
        "short  (50%)": (1, 0),
        "mild  (40%)": (2, 1),
        "harsh  (10%)": (2, 2),
        "never  (0%)": (1, 3),
    }


def test_a_large_tree_is_drawn_along_the_path_to_a_miss():
    result = solved(stock_tree([*[1] * 49, 30], most=5))
    axes = bqdask.plot(result, "tree").axes[0]
    colours = list(map(to_hex, axes.collections[1].get_facecolors()))
    assert (len(colours), colours[-1]) == (9, RED)
    assert [text.get_text() for text in axes.texts][:2] == ["and 42 more", "0 2%"]


def test_the_convergence_plot_has_every_iteration():
    result = stock_result()
    lines = {line.get_label(): line for line in bqdask.plot(result, "convergence").axes[0].lines}
    assert lines["gap"].get_ydata() == pytest.approx([iteration.gap for iteration in result.history])


def test_the_timeline_has_a_lane_for_each_worker():
    spans = [TaskSpan("findy", "b", 0.0, 2.0), TaskSpan("findy", "a", 0.5, 1.0), TaskSpan("updy", "a", 2, 3)]
    figure = bqdask.plot(replace(stock_result(), timeline=spans), "timeline")
    axes = figure.axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]
    assert [bars.get_label() for bars in axes.collections] == ["findy: 2.5 s", "updy: 1 s"]
    assert axes.collections[0].get_paths()[0].get_extents().bounds == pytest.approx((0, 0.6, 2, 0.8))


def test_dollar_signs_in_a_name_are_not_read_as_tex():
    figure = bqdask.plot(solved(stock_tree(names=[r"$\nonsense{$", "b"])), "variables")
    figure.savefig(file := io.BytesIO(), format="png")
    assert file.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("pie", {}, "kind must be one of 'cost', .* not 'pie'"),
        ("cost", {"level": 95}, "level must be .* not 95"),
        ("cost", {"level": np.nan}, "level must be .* not nan"),
        ("variables", {"variables": ["stok"]}, r"no node has a variable 'stok' \(did you mean 'stock'\?\)"),
        ("variables", {"variables": []}, "one or more names"),
        ("variables", {"variables": 3}, "one or more names"),
        ("diagnosis", {}, "no diagnosis plot, because a result that is optimal"),
    ],
)
def test_a_bad_request_says_why(kind, options, message):
    with pytest.raises(bqdask.InputError, match=message):
        bqdask.plot(stock_result(), kind, **options)


def test_a_tree_is_not_taken_for_a_result():
    with pytest.raises(bqdask.InputError, match="not a DiGraph"):
        bqdask.plot(stock_tree(), "tree")
