import networkx as nx
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import bqdask
from bqdask.result.costs import node_costs
from bqdask.result.records import Infeasibility, Violation
from graphs import farmer
from tests.result.samples import sample_result


def test_variables_have_their_nodes_own_labels():
    table = sample_result().variables()
    assert list(table) == ["node", "stage", "probability", "name", "value", "reduced_cost"]
    assert table["node"].tolist() == ["now", "now", ("wet", 1), -1, "deep"]
    assert table["stage"].tolist() == [0, 0, 1, 1, 2]
    assert table["probability"].tolist() == [1, 1, 0.25, 0.75, 0.75]
    assert table["name"][[0, 1, 4]].tolist() == ["=A1", "NA", "1e3"]
    assert table["value"][table["node"] == ("wet", 1)].tolist() == [3]


def test_constraints_have_their_activity_and_the_dual_per_unit_of_probability():
    table = sample_result().constraints()
    assert list(table) == ["node", "stage", "probability", "name", "value", "dual", "price"]
    assert table["value"].tolist() == [3, 7, 9, 2]
    assert table["price"].tolist() == [1, 2, -2, 0]


def test_a_scenario_is_the_variables_along_its_path():
    result = sample_result()
    assert_frame_equal(result.scenario("deep"), result.variables().drop(2).reset_index(drop=True))
    with pytest.raises(KeyError, match="no node 'depe'"):
        result.scenario("depe")


def test_costs_add_up_along_paths_of_any_length():
    result = sample_result()
    assert node_costs(result.tree, result.x.flat).tolist() == [15, 9, 12, 21]
    expected = {"node": [("wet", 1), "deep"], "probability": [0.25, 0.75], "cost": [24, 48]}
    assert result.scenario_costs().to_dict("list") == expected


def test_editing_a_table_leaves_the_result_alone():
    result = sample_result()
    table = result.variables()
    table.loc[0, "value"] = 99
    assert result.x["now"][0] == 1


def test_the_farmers_prices_and_profits_are_the_textbooks():
    result = bqdask.solve(farmer.build())
    assert result.scenario_costs()["cost"].tolist() == pytest.approx([-48820, -109350, -167000], rel=1e-6)
    prices = result.constraints().set_index(["node", "name"])["price"]
    # He sells wheat in any weather, and buys corn after a poor harvest.
    assert prices["harvest0"][["wheat", "corn"]].tolist() == pytest.approx([170, 210], rel=1e-6)


def test_a_node_of_probability_zero_has_no_price():
    tree = farmer.build(2)
    nx.set_edge_attributes(tree, dict(zip(tree.edges, [1.0, 0.0], strict=True)), "probability")
    table = bqdask.solve(tree).constraints()
    assert (np.isnan(table["price"]) == (table["node"] == "harvest1")).all()


def test_the_summary_shows_the_status_and_the_first_stage():
    lines = [line.split() for line in repr(sample_result()).splitlines()]
    assert lines[:2] == [["Result:", "optimal"], ["objective", "0.3", "(max)"]]
    assert lines[-2:] == [["=A1", "1"], ["NA", "2"]]


def test_the_summary_of_an_infeasible_result_shows_the_evidence_as_text():
    certificate = Infeasibility(sample_result().duals, 1.0, [Violation("now", "<b>", 2.0)])
    page = sample_result(status="infeasible", certificate=certificate)._repr_html_()
    assert "row &lt;b&gt;: 2 below" in page
    assert "First stage" not in page


def test_the_summary_of_a_wide_root_is_short():
    result = bqdask.solve(bqdask.tree_from_outcomes(bqdask.NodeLP(np.ones(50), np.ones(50), b=[1]), []))
    assert repr(result).splitlines()[-1].split() == ["...", "and", "40", "more"]
