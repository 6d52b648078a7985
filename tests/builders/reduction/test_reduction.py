"""From paths to a tree."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import bqdask
from benchmarks.reduction import from_history, from_process, regrets
from bqdask import InputError, ModelError, NodeLP, reduce_scenarios
from bqdask.builders.reduction.selection import _forward_selection
from tests import models


def walks(paths=300, stages=4, seed=0):
    """With a common first stage."""
    steps = np.random.default_rng(seed).normal(size=(paths, stages, 2))
    steps[:, 0] = 0
    index = pd.MultiIndex.from_product([[f"p{path}" for path in range(paths)], range(stages)])
    table = pd.DataFrame(steps.cumsum(axis=1).reshape(-1, 2), index, ["wind", "price"])
    return table.rename_axis(["scenario", "stage"]).reset_index()


def reduce(table, branching, **options):
    return reduce_scenarios(table, branching, probability=None, **options)


def stand_ins(table, reduced):
    """For each line of the table, the one that stands for it."""
    leaf = {path: name for name, paths in reduced.attrs["paths"].items() for path in paths}
    return table.assign(scenario=table["scenario"].map(leaf))[["scenario", "stage"]].merge(reduced, how="left")


def test_the_tree_has_the_branching_the_probabilities_and_the_distance_that_it_claims():
    table = walks()
    chances = pd.Series(np.random.default_rng(1).dirichlet(np.ones(300)), table["scenario"].unique())
    reduced = reduce_scenarios(table.assign(p=table["scenario"].map(chances)), [4, 3, 2], probability="p")
    tree = bqdask.tree_from_table(reduced)
    assert sorted(degree for _, degree in tree.out_degree) == [0] * 24 + [2] * 12 + [3] * 4 + [4]
    members = reduced.attrs["paths"]
    assert sorted(path for paths in members.values() for path in paths) == sorted(chances.index)
    found = reduced.groupby("scenario")["probability"].first().to_dict()
    assert found == pytest.approx({leaf: chances[paths].sum() for leaf, paths in members.items()})
    assert len(reduced.merge(table, on=["stage", "wind", "price"]).drop_duplicates(["scenario_x", "stage"])) == 96

    given, standing = (
        each[["wind", "price"]].to_numpy().reshape(300, 4, 2)[:, 1:] for each in (table, stand_ins(table, reduced))
    )
    variances = np.average((given - np.average(given, 0, chances)) ** 2, 0, chances)
    misses = np.average((given - standing) ** 2, 0, chances)
    assert reduced.attrs["distance"] == pytest.approx((misses / variances).mean() ** 0.5)


def test_a_node_depends_on_nothing_later():
    table, other = walks(), walks(seed=1)
    other[table["stage"] < 3] = table[table["stage"] < 3]
    other.loc[other["stage"] == 3, "wind"] *= 1000
    one, two = (stand_ins(each, reduce(each, [3, 3, 3])).query("stage < 3") for each in (table, other))
    assert one[["wind", "price"]].equals(two[["wind", "price"]])


def test_units_do_not_count_but_weights_do():
    table = walks()
    reduced = reduce(table, [3, 3, 3])
    assert reduce(table.assign(price=table["price"] * 1e6 + 5e7), [3, 3, 3]).attrs["paths"] == reduced.attrs["paths"]
    assert reduce(table, [3, 3, 3]).equals(reduced)
    unweighed = reduce(table, [3, 3, 3], weights={"price": 0})
    assert unweighed.attrs["paths"] == reduce(table.drop(columns="price"), [3, 3, 3]).attrs["paths"]

    def miss(found):
        return (stand_ins(table, found)["wind"] - table["wind"]).std()

    assert miss(reduce(table, [3, 3, 3], weights={"wind": 5})) < 0.7 * miss(reduced)


@pytest.mark.parametrize("seed", range(5))
def test_forward_selection_adds_the_point_that_gains_most(seed):
    rng = np.random.default_rng(seed)
    points, mass, chosen = rng.normal(size=(40, 3)), rng.random(40), []
    distances = np.square(points[:, None] - points).sum(axis=2)
    for _ in range(8):
        chosen.append(min(range(40), key=lambda new: mass @ distances[:, [*chosen, new]].min(axis=1)))
    assert _forward_selection(points, mass, 8) == chosen


def test_one_number_keeps_whole_paths_nearly_as_well_as_the_best_choice():
    table = walks(14, 3)
    reduced = reduce(table, 3)
    assert len(reduced.merge(table)) == len(reduced) == 9
    points = table[["wind", "price"]].to_numpy().reshape(14, 6)[:, 2:]
    distances = np.square((points[:, None] - points) / points.std(axis=0)).mean(axis=2)
    best = min(distances[:, kept].min(axis=1).mean() for kept in combinations(range(14), 3)) ** 0.5
    assert best - 1e-12 <= reduced.attrs["distance"] <= 1.1 * best


def test_more_paths_than_the_sample_are_served_as_well():
    few, many = (reduce(walks(paths, 2), 20).attrs["distance"] for paths in (1500, 6000))
    assert many == pytest.approx(few, rel=0.1)


def test_a_tree_comes_back_as_it_is_and_equal_paths_share_a_leaf():
    reduced = reduce(walks(), [3, 2, 2])
    twice = pd.concat([reduced, reduced.assign(scenario=reduced["scenario"] + "'")]).eval(
        "probability = probability / 2"
    )
    again = reduce_scenarios(twice, [9, 9, 9])
    pd.testing.assert_frame_equal(again, reduced)
    assert again.attrs["distance"] == 0


@pytest.mark.parametrize("form", [np.array, list, tuple, pd.Series])
def test_an_array_counts_as_one_column_here_and_in_the_tree(form):
    rng = np.random.default_rng(0)
    level, cost = np.repeat([1.0, 9.0], 20), np.tile([1.0, 2.0], 20)
    wind = pd.Series([form(mean + 0.01 * rng.random(500)) for mean in level], dtype=object)
    table = pd.DataFrame({"scenario": range(40), "stage": "year", "wind": wind, "cost": cost})
    reduced = reduce(table, 4)
    assert sorted(zip(reduced["wind"].map(np.mean).round(), reduced["cost"], strict=True)) == [
        (1, 1),
        (1, 2),
        (9, 1),
        (9, 2),
    ]
    tree = bqdask.tree_from_table(
        reduced, lambda _, row: NodeLP(np.ones(500), lower=np.array(row["wind"])), root=NodeLP([1.0])
    )
    assert len(tree) == 5 and isinstance(reduced["wind"][0], type(wind[0]))
    assert len(bqdask.plot_reduction(table, reduced).axes) == 2


def test_equal_arrays_share_a_node():
    cells = [np.ones(3), np.arange(3), np.ones(3), np.zeros(3)]
    table = pd.DataFrame({"scenario": list("aabb"), "stage": [1, 2, 1, 2], "wind": cells})
    assert list(bqdask.tree_from_table(table, probability=None).edges) == [("root", "a"), ("root", "b")]
    with pytest.raises(ModelError, match="differ in column 'wind' at the first stage"):
        bqdask.tree_from_table(table.assign(wind=cells[::-1]), probability=None)


def test_text_stage_order_blank_stages_and_early_ends_are_kept():
    table = walks(60, 3).assign(stage=np.tile(["Nov", "Dec", "Jan"], 60))
    table["regime"] = np.where(table["stage"] == "Nov", None, np.where(table["wind"] > 0, "gale", "calm"))
    table = table[~((table["stage"] == "Jan") & table["scenario"].isin(["p3", "p4"]))]
    with pytest.warns(bqdask.InputWarning, match="no row for the last stage"):
        reduced = reduce(table, [3, 2], weights={"regime": 10})
        with pytest.raises(ModelError, match="only one ends at stage 'Dec'"):
            reduce(table, [1, 2])
    assert ["p3", "p4"] in reduced.attrs["paths"].values()
    assert reduced["stage"].tolist()[:2] == ["Nov", "Dec"]
    assert set(reduced.query("stage == 'Jan'")["regime"]) == {"gale", "calm"}


def with_cell(cell):
    table = walks(5, 2)
    table["wind"] = pd.Series([*table["wind"][:5], cell, *table["wind"][6:]])
    return table


@pytest.mark.parametrize(
    ("table", "options", "error", "message"),
    [
        (with_cell(np.nan), {}, ModelError, "'p2', stage 1, column 'wind' has a missing"),
        (with_cell(np.inf), {}, ModelError, "'p2', stage 1, column 'wind' has a missing or infinite"),
        (with_cell("1,5"), {}, ModelError, "'p2', stage 1, column 'wind' has the text '1,5'"),
        (with_cell([1, 2]), {}, ModelError, r"'p2', stage 1, column 'wind' has the shape \(2,\)"),
        (walks(5), {"branching": [2, 2]}, InputError, "2 numbers, but the table has 4 stages"),
        (walks(5), {"branching": [2, 0, 2]}, InputError, "branching must be"),
        (walks(5), {"branching": 2.5}, InputError, "branching must be"),
        (walks(5), {"branching": 0}, InputError, "branching must be"),
        (walks(5), {"weights": {"rain": 1}}, InputError, "no data column 'rain'"),
        (walks(5), {"weights": {"wind": -1}}, InputError, "at least 0"),
        (walks(5).assign(probability=0.2), {}, InputError, "needs the name 'probability'"),
    ],
)
def test_a_fault_is_named(table, options, error, message):
    with pytest.raises(error, match=message):
        reduce(table, **{"branching": 2} | options)


def test_the_plot_lays_the_tree_over_the_paths():
    table = walks()
    reduced = reduce(table, [3, 2, 1])
    (axes,) = bqdask.plot_reduction(table, reduced, columns="price").axes
    paths, tree = (np.array(lines.get_segments())[..., 1].ravel().tolist() for lines in axes.collections)
    assert (paths, tree) == (table["price"].tolist(), reduced["price"].tolist())
    with pytest.raises(InputError, match="no column of numbers or arrays named 'rain'"):
        bqdask.plot_reduction(table, reduced, columns=["rain"])
    with pytest.raises(InputError, match="that reduce_scenarios returns"):
        bqdask.plot_reduction(reduced, table)


@pytest.mark.parametrize("trial", [pytest.param(from_history, marks=models.needs_models), from_process])
def test_its_decisions_beat_those_of_random_trees_out_of_sample(trial, monkeypatch):
    monkeypatch.setattr("benchmarks.reduction.JUDGING_BRANCHES", (60, 2, 1, 1))
    reduced, random = np.mean([regrets(*trial(np.random.default_rng(seed))) for seed in range(12)], axis=0)
    assert 0 < reduced < random
