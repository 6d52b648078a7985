import io

import numpy as np
import pandas as pd
import pytest

from bqdask import ModelError, NodeLP, tree_from_table
from bqdask.errors import InputWarning

PATHS = {"a": (0.1, [5, 4, 3]), "b": (0.3, [5, 4, 6]), "c": (0.6, [5, 8, 6])}
EDGES = {("root", "a@2"): 0.4, ("root", "c@2"): 0.6, ("a@2", "a"): 0.25, ("a@2", "b"): 0.75, ("c@2", "c"): 1}


def table_of(paths=PATHS):
    rows = [(name, p, t, demand) for name, (p, path) in paths.items() for t, demand in enumerate(path, 1)]
    return pd.DataFrame(rows, columns=["scenario", "probability", "stage", "demand"])


def respelled(table, column, cell):
    return table.assign(**{column: table[column].astype(object).where(table.index != 4, cell)})


def read_back(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False, **options)))


def build(stage, row):
    return NodeLP([stage], lower=row["demand"])


def edges(tree):
    return {(parent, child): p for parent, child, p in tree.edges(data="probability")}


def demands(tree):
    """Each leaf's path of data, with its probability."""
    found = {}
    for node in set(tree.graph["leaves"].values()):
        path, probability = [tree.nodes[node]["data"]["demand"]], 1.0
        while parents := list(tree.predecessors(node)):
            probability *= tree.edges[parents[0], node]["probability"]
            node = parents[0]
            path.insert(0, tree.nodes[node]["data"]["demand"])
        found[tuple(path)] = probability
    return found


def test_paths_share_nodes_for_their_history_and_lps_for_equal_rows():
    tree = tree_from_table(table_of(), build)
    assert edges(tree) == pytest.approx(EDGES)
    assert [lp.lower[0] for _, lp in tree.nodes(data="lp")] == [5, 4, 8, 3, 6, 6]
    assert [lp.c[0] for _, lp in tree.nodes(data="lp")] == [0, 1, 1, 2, 2, 2]
    assert tree.nodes["b"]["lp"] is tree.nodes["c"]["lp"]


def test_random_shuffled_paths_keep_their_probabilities():
    random = np.random.default_rng(0)
    drawn = [(0, *path) for path in random.integers(3, size=(60, 4)).tolist()]
    weights = random.dirichlet(np.ones(60))
    table = table_of(dict(enumerate(zip(weights, drawn, strict=True)))).sample(frac=1, random_state=0)
    tree = tree_from_table(table)
    assert len(tree) == len({path[:end] for path in drawn for end in range(1, 6)})
    expected = {path: weights[[path == other for other in drawn]].sum() for path in drawn}
    assert demands(tree) == pytest.approx(expected)
    assert set(tree.graph["leaves"]) == set(range(60))


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.set_index(["scenario", "stage"]),
        lambda t: t.assign(probability=t["probability"].where(t["stage"] == 3)),
        lambda t: t.assign(stage=t["stage"].map({1: "Dec", 2: "Jan", 3: "Feb"})),
        lambda t: t.assign(stage=pd.to_datetime(t["stage"], unit="D"))[::-1],
        lambda t: t.assign(stage=pd.Categorical(-t["stage"], [-1, -2, -3, -4], ordered=True))[::-1],
        lambda t: t.assign(note=np.nan, scenario=t["scenario"].astype("category")),
        lambda t: t.reindex(range(11)),
        lambda t: t.convert_dtypes(),
        lambda t: t.assign(probability=t["scenario"].map({"a": "10%", "b": " 30,0 %", "c": 0.6})),
        lambda t: t.assign(probability=["1/10", " ", "", "0.3", "30%", None, 0.1 * 6, 0.6, 0.6]),
        lambda t: t.assign(scenario=t["scenario"].map({"a": "Hh", "b": "hH", "c": "hh"})),
    ],
)
def test_other_ways_to_keep_the_table_give_the_same_paths(change):
    expected = {tuple(path): p for p, path in PATHS.values()}
    assert demands(tree_from_table(change(table_of()))) == pytest.approx(expected)


def test_names_that_differ_in_case_may_be_different_scenarios():
    table = table_of(dict(zip(["Ud", "uD", "ud"], PATHS.values(), strict=True)))[:-1]
    with pytest.warns(InputWarning, match="no row for the last stage"):
        assert list(tree_from_table(table).graph["leaves"]) == ["ud", "Ud", "uD"]


def test_a_root_can_come_before_the_table():
    root = NodeLP([7.0])
    tree = tree_from_table(table_of().query("stage > 1"), build, root=root)
    assert edges(tree) == pytest.approx(EDGES)
    assert (tree.nodes["root"]["lp"], tree.nodes["a"]["lp"].c[0]) == (root, 2)


def test_a_branch_of_probability_zero_keeps_its_nodes():
    tree = tree_from_table(table_of({"a": (0, [5, 4, 3]), "b": (0, [5, 4, 6]), "c": (1, [5, 8, 6])}))
    assert list(edges(tree).values()) == [0, 1, 0.5, 0.5, 1]


def test_a_path_that_ends_early_has_an_earlier_leaf_and_a_warning():
    with pytest.warns(InputWarning, match="scenario 'c' has no row for the last stage"):
        assert demands(tree_from_table(table_of()[:-1]))[5, 8] == pytest.approx(0.6)


def test_a_fan_of_paths_is_warned_of():
    with pytest.warns(InputWarning, match="knows the whole future"):
        tree_from_table(table_of().query("stage > 1").reset_index(), root=NodeLP([1.0]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: "paths.csv", "must be a DataFrame"),
        (lambda t: t[:0], "no rows"),
        (lambda t: t.drop(columns="stage"), "no column 'stage'.*melt"),
        (lambda t: t.rename(columns={"probability": "p"}), "no column 'probability'.*probability=None"),
        (lambda t: t.rename(columns={"demand": "stage"}), "two columns named 'stage'"),
        (lambda t: t.assign(stage=t["stage"].where(t.index != 4)), "index 4 has nothing in column 'stage'"),
        (lambda t: t.drop(4), "scenario 'b' has no row for stage 2"),
        (lambda t: pd.concat([t, t[4:5]]), "scenario 'b' has two rows for stage 2"),
        (lambda t: t.assign(stage=list("xyzxzyxyz")), "scenario 'b' has its rows in another order"),
        (lambda t: t.assign(probability=t["probability"] * 100), "sum to 100"),
        (lambda t: t.assign(probability="high"), "scenario 'a': the probability 'high' is not a number"),
        (lambda t: t.assign(probability="0,1"), "the probability '0,1' is not a number.*decimal=\",\""),
        (lambda t: respelled(t, "scenario", "b "), "'b' and 'b ' seem to be two spellings of one scenario"),
        (lambda t: respelled(t, "scenario", "B"), "'b' and 'B' seem to be two spellings of one scenario"),
        (lambda t: respelled(t, "stage", "2"), "2 and '2' seem to be two spellings of one stage"),
        (lambda t: read_back(t, sep=";"), 'wrong separator.*sep=";", and decimal=","'),
        (lambda t: read_back(t, sep=";", decimal=","), 'wrong separator.*sep=";", and decimal=","'),
        (lambda t: read_back(t, sep="\t"), r'wrong separator.*sep="\\t"'),
        (lambda t: read_back(t, sep=" "), "wrong separator"),
        (lambda t: pd.read_csv(io.StringIO(t.to_csv()), sep=";"), 'wrong separator.*sep=","'),
        (lambda t: pd.read_csv(io.StringIO("sep=;\n" + t.to_csv(sep=";"))), "skiprows=1, sep=';'"),
        (lambda t: t.assign(probability=t["probability"][:6]), "scenario 'c' has no probability"),
        (lambda t: t.assign(probability=1 / t["stage"]), "scenario 'a' has the probabilities"),
        (lambda t: t.reset_index(), "scenarios 'a' and 'b' differ in column 'index' at the first stage"),
        (lambda t: t.assign(demand=[{1: 2}] * 9), "column 'demand' must hold numbers"),
    ],
)
def test_a_faulty_table_is_refused_by_scenario_or_column(change, message):
    with pytest.raises(ModelError, match=message):
        tree_from_table(change(table_of()))


@pytest.mark.parametrize(("row", "short", "long"), [(2, "a", "b"), (5, "b", "a")])
def test_a_path_may_not_end_where_its_twin_goes_on(row, short, long):
    with (
        pytest.warns(InputWarning),
        pytest.raises(ModelError, match=f"'{short}' ends at stage 2, where '{long}'"),
    ):
        tree_from_table(table_of().drop(row))


def test_a_fault_in_build_names_the_node():
    with pytest.raises(ZeroDivisionError, match="while building node 'c@2'"):
        tree_from_table(table_of(), lambda stage, row: NodeLP([1 / (row["demand"] - 8)]))
    with pytest.raises(ModelError, match="node 'root': build must return a NodeLP"):
        tree_from_table(table_of(), lambda stage, row: None)
