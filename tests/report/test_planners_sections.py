"""Prices, the worst scenarios and the branches' labels, against the result's own tables."""

import numpy as np
import pytest

import bqdask
from bqdask.report.prices import price_tables
from bqdask.report.wording import number
from bqdask.report.worst import worst_tables
from graphs import farmer, hydro_thermal


@pytest.fixture(scope="module")
def result():
    return bqdask.solve(hydro_thermal.build(5))


def test_the_value_of_water_is_tabled_and_drawn_by_stage(result):
    water = result.constraints().query("name == 'water'").eval("weighted = price * probability").groupby("stage")
    means = water["weighted"].sum()
    (table,) = price_tables(result)
    expected = zip(means, water["price"].min(), water["price"].max(), strict=True)
    assert [line[2:5] for line in table.lines if line[0] == "water"] == [[number(x, 5) for x in xs] for xs in expected]
    (axes,) = bqdask.plot(result, "prices", constraints="water").axes
    assert axes.lines[0].get_ydata() == pytest.approx(means.to_numpy())
    with pytest.raises(bqdask.InputError, match=r"no node has a constraint 'watr' \(did you mean 'water'"):
        bqdask.plot(result, "prices", constraints="watr")


def test_the_worst_scenarios_are_named_with_their_cause_and_their_path(result):
    costs = result.scenario_costs().sort_values("cost", ascending=False, kind="stable")
    (table,) = worst_tables(result)
    assert [line[0] for line in table.lines] == costs["node"].tolist()[:5]
    assert table.lines[0][0] == "root/dry/dry/dry/dry"
    assert table.lines[0][1].startswith("thermal[blackout] (+")
    _, axes = bqdask.plot(result, "worst", variables="volume").axes
    volumes = result.scenario("root/dry/dry/dry/dry").query("name == 'volume'")["value"]
    assert axes.lines[0].get_ydata() == pytest.approx(volumes.to_numpy())


def test_the_worst_of_a_maximum_is_the_lowest():
    sale = bqdask.NodeLP([1.0], [[1.0]], T=[[-1.0]], row_upper=[0.0])
    outcomes = {f"at most {most}": (0.25, sale.replace(upper=[most])) for most in (4, 1, 9, 2)}
    result = bqdask.solve(bqdask.tree_from_outcomes(bqdask.NodeLP([-0.1]), [outcomes], sense="max"))
    assert [line[0] for line in worst_tables(result)[0].lines] == ["root/at most 1", "root/at most 2"]
    with pytest.raises(bqdask.InputError, match="no scenario is worse"):
        bqdask.plot(bqdask.solve(farmer.build(1)), "worst")


def test_many_names_with_one_stem_are_summed_and_their_prices_averaged():
    hours = [f"[north, {hour}]" for hour in range(24)]
    names = {"column_names": [f"run{hour}" for hour in hours], "row_names": [f"load{hour}" for hour in hours]}
    day = bqdask.NodeLP(np.arange(24.0) + 1, np.eye(24), T=np.ones((24, 1)), b=np.ones(24), **names)
    result = bqdask.solve(
        bqdask.tree_from_outcomes(bqdask.NodeLP([999.0]), [[(0.5, day), (0.5, day.replace(b=3 * day.row_lower))]])
    )
    for kind, title, mean in ("variables", "run[…]", 48), ("prices", "load[…]", 12.5):
        (axes,) = bqdask.plot(result, kind).axes
        assert (axes.get_title(loc="left"), axes.lines[0].get_xdata()[0]) == (title, pytest.approx(mean))
    assert price_tables(result)[0].lines == [["load[…]", "1", "12.5", "1", "24", "100%"]]


def test_the_branches_of_a_large_tree_have_labels_and_chances(result):
    texts = [text.get_text() for text in bqdask.plot(result, "tree").axes[0].texts]
    assert texts == ["dry 25%", "normal 50%", "wet 25%"] * 4
