from math import inf

import networkx as nx
import pytest

from bqdask.model.flattening import flatten
from tests.formats.texts import (
    BLOCKS,
    CORE,
    INDEP,
    SCENARIOS,
    TIME,
    contents,
    edited,
    leaves,
    lps,
    probabilities,
    read,
    refused,
    strict_warnings,
    warned,
)

pytestmark = strict_warnings


def lower_sides(tree, nodes):
    return [lp.row_lower[0] for lp in lps(tree, nodes)]


def test_the_tree_is_the_product_of_the_laws(tmp_path):
    tree = read(tmp_path, INDEP + "    X2  COST  8  0.5\n    X2  COST  9  0.5\n" + BLOCKS)
    assert [(lp.row_lower[0], lp.c[0]) for lp in lps(tree, tree[0])] == [(5, 8), (5, 9), (7, 8), (7, 9)]
    assert probabilities(tree) == [0.125, 0.125, 0.375, 0.375] + [0.5] * 8
    assert lower_sides(tree, leaves(tree)) == [31, 33] * 4
    assert tree.graph == {"name": "SMALL", "sense": "min", "probabilities_as_written": True}


def test_a_later_outcome_of_a_block_keeps_the_first_outcomes_values(tmp_path):
    third = " BL LATE T3 0.25\n    X3 COST 6\n"
    tree = read(tmp_path, edited(BLOCKS, "0.5", "0.25") + third)
    found = [(lp.row_lower[0], lp.c[0], lp.A[0, 0], lp.upper[0]) for lp in lps(tree, leaves(tree))]
    assert found == [(31, 4, 1.5, 90), (33, 4, 1.5, 90), (31, 6, 1.5, 90)]


@pytest.mark.parametrize(
    ("mode", "line", "look", "expected"),
    [
        ("REPLACE", "rhs R2 6", lambda lp: (lp.row_lower[0], lp.row_upper[0]), (6, 26)),
        ("ADD", "B S2 6", lambda lp: (lp.row_lower[1], lp.row_upper[1]), (7, 7)),
        ("MULTIPLY", "X2 COST 6", lambda lp: lp.c[0], 12),
        ("ADD", "X1 R2 6", lambda lp: lp.T[1][0, 0], 7),
        ("", "X1 S2 6", lambda lp: lp.T[1][1, 0], 6),
        ("ADD", "Y2 R2 6", lambda lp: lp.A[0, 1], 6),
        ("", "WIDTH R2 6", lambda lp: lp.row_upper[0], 10),
        ("", "WIDTH S2 -6", lambda lp: lp.row_lower[1], -5),
        ("ADD", "UP BND X2 6", lambda lp: lp.upper[0], 21),
        ("", "UP BND X2 1e30", lambda lp: lp.upper[0], inf),
        ("", "LO BND Y2 6", lambda lp: lp.lower[1], 6),
        ("", "FX BND X2 6", lambda lp: (lp.lower[0], lp.upper[0]), (6, 6)),
    ],
)
def test_every_kind_of_entry_can_be_random_in_every_section(tmp_path, mode, line, look, expected):
    for section in (
        f"INDEP DISCRETE {mode}\n {line} T2 1\n",
        f"INDEP DISCRETE {mode}\n {line} 1\n",
        f"BLOCKS DISCRETE {mode}\n BL ONE T2 1\n {line}\n",
        f"SCENARIOS {mode}\n SC ONE 'ROOT' 1 T2\n {line}\n",
    ):
        assert look(read(tmp_path, section).nodes[1]["lp"]) == expected


def test_a_random_constant_replaces_the_cores(tmp_path):
    core = edited(CORE, "RANGES", "    B  COST  100\nRANGES")
    assert flatten(read(tmp_path, "INDEP\n B COST 2 0.5\n B COST 4 0.5\n", core)).constant == -3


def test_a_value_may_become_known_before_its_period(tmp_path):
    early = "INDEP\n B R3 31 T2 0.5\n B R3 32 T2 0.5\n X3 COST 8 T3 0.5\n X3 COST 9 T3 0.5\n"
    tree = read(tmp_path, early)
    assert list(tree.edges) == [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5), (2, 6)]
    assert [(lp.row_lower[0], lp.c[0]) for lp in lps(tree, leaves(tree))] == [
        (31, 8),
        (31, 9),
        (32, 8),
        (32, 9),
    ]


def test_an_unknown_period_stands_for_the_entrys_own(tmp_path):
    with warned("line 3: period LATER is not in the time file"):
        tree = read(tmp_path, INDEP.replace("T2", "LATER") + BLOCKS.replace("T3", "LATER"))
    assert contents(tree) == contents(read(tmp_path))


def test_a_scenario_shares_and_inherits_from_its_parent(tmp_path):
    tree = read(tmp_path, SCENARIOS)
    assert list(tree.edges) == [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5)]
    assert probabilities(tree) == [0.5, 0.5, 0.4, 0.6, 1.0]
    assert lower_sides(tree, range(1, 6)) == [5, 6, 31, 32, 32]
    assert [lp.c[0] for lp in lps(tree, [3, 4, 5])] == [4, 4, 4]
    assert nx.get_node_attributes(tree, "scenario") == {3: "A", 4: "B", 5: "C"}


def test_leaves_keep_their_names_when_siblings_are_listed_apart(tmp_path):
    tree = read(tmp_path, edited(SCENARIOS, "0.5", "0.4") + " SC D A 0.1 T3\n B R3 39\n")
    named = {name: tree.nodes[leaf]["lp"].row_lower[0] for leaf, name in tree.nodes(data="scenario") if name}
    assert list(named.items()) == [("A", 31), ("B", 32), ("D", 39), ("C", 32)]


def test_scenarios_that_leave_the_core_late_share_its_nodes(tmp_path):
    tree = read(tmp_path, "SCENARIOS\n SC A ROOT 0.5 T3\n B R3 31\n SC B ROOT 0.5 T3\n")
    assert list(tree.edges) == [(0, 1), (1, 2), (1, 3)]
    assert lower_sides(tree, [1, 2, 3]) == [4, 31, 30]


def test_the_first_scenario_may_replace_first_period_data_and_others_may_repeat_it(tmp_path):
    tree = read(tmp_path, "SCENARIOS\n SC A ROOT 0.5 T2\n B R1 11\n SC B ROOT 0.5 T1\n B R1 11\n")
    assert tree.nodes[0]["lp"].row_upper.tolist() == [11]


def test_nodes_of_probability_zero_are_kept(tmp_path):
    tree = read(tmp_path, SCENARIOS.replace("0.2", "0").replace("0.3", "0").replace("0.5", "1"))
    assert flatten(tree).probability.tolist() == [1, 0, 1, 0, 0, 1]


def test_columns_may_be_named_like_keywords(tmp_path):
    def renamed(text):
        return text.replace("X3", "UP").replace("X2", "SC").replace("Y2", "BL")

    for sections in (BLOCKS + "    Y2 R3 2\n", SCENARIOS + "    X2 COST 3 R2 2\n"):
        tree = read(tmp_path, renamed(sections), renamed(CORE), renamed(TIME))
        assert contents(tree) == contents(read(tmp_path, sections))


def test_probabilities_are_used_as_written_unless_normalized(tmp_path):
    with warned("line 3: .* sum to 0.99.*--normalize"):
        assert probabilities(read(tmp_path, edited(INDEP, "0.75", "0.74")))[:2] == [0.25, 0.74]
    with warned("the scenarios sum to 1.01"):
        weights = flatten(read(tmp_path, edited(SCENARIOS, "0.5", "0.51"))).probability
    assert weights == pytest.approx([1, 0.5, 0.51, 0.2, 0.3, 0.51])
    weighted = INDEP.replace("0.25", "2").replace("0.75", "6")
    with refused("line 3: .* sum to 8; --normalize"):
        read(tmp_path, weighted)
    assert probabilities(read(tmp_path, weighted, normalize=True))[:2] == [0.25, 0.75]


def test_nodes_share_all_the_data_that_they_have_in_common(tmp_path):
    tree = read(tmp_path, INDEP + "    X1 R2 0 0.5\n    X1 R2 9 0.5\n" + BLOCKS)
    low_zero, low_nine, high_zero, _ = lps(tree, tree[0])
    assert len({id(lp) for lp in lps(tree, leaves(tree))}) == 2
    assert low_zero.row_lower is low_nine.row_lower
    assert low_zero.matrices is high_zero.matrices
    assert low_zero.matrices[0] is low_nine.matrices[0]
    assert low_zero.matrices[1].pattern is low_nine.matrices[1].pattern
    assert low_zero.c is high_zero.c and low_zero.column_names is high_zero.column_names
    arrays = low_zero.c, low_zero.row_lower, low_zero.matrices[0].values, low_zero.matrices[1].values
    assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ("INDEP\n X22 R2 5 1\n", r"line 3: column or set X22 is not in small.cor \(did you mean X2\?\)"),
        ("INDEP\n B R22 5 1\n", r"line 3: row R22 is not in small.cor \(did you mean R2\?\)"),
        ("INDEP\n UP BND X9 5 1\n", "line 3: column X9 is not in small.cor"),
        ("INDEP\n B R2 5\n", "line 3: expected a column, a row, a value"),
        ("INDEP\n B R2 5 -1\n", "line 3: the probability -1 is negative"),
        ("INDEP\n B R2 5 0\n", "line 3: .* sum to 0"),
        ("INDEP\n X3 R2 5 1\n", "line 3: row R2 of period T2 holds column X3 of the later period T3"),
        ("INDEP\n B R2 5 T3 1\n", "line 3: .* R2 is needed in period T2, but is not known until T3"),
        ("INDEP\n B R1 5 0.5\n B R1 6 0.5\n", "line 3: .* first period, T1, which can have only one outcome"),
        ("INDEP MULTIPLY\n UP BND X3 0 1\n", "line 3: cannot MULTIPLY 0"),
        ("INDEP MULTIPLY\n X3 COST 1e308 1\n", "line 3: cannot MULTIPLY 1e308"),
        ("INDEP NORMAL\n B R2 5 -1\n", "line 3: the variance -1 is negative"),
        ("INDEP UNIFORM\n B R2 5 4\n", "line 3: the interval from 5 to 4 is empty"),
        ("INDEP GAMMA\n", "line 2: INDEP GAMMA is not supported"),
        ("BLOCKS LINTR\n", "line 2: BLOCKS LINTR is not supported"),
        (INDEP + "CHANCE\n G CC R2 0.9\n", "line 5: section CHANCE is not supported"),
        (INDEP + "  icc\n", "line 5: section ICC is not supported"),
        (INDEP + "MARKOV\n", "line 5: section MARKOV is not supported"),
        (INDEP + SCENARIOS, "line 5: SCENARIOS cannot be combined"),
        (INDEP + "BLOCKS\n BL K T2 1\n RHS R2 3\n", "line 6: .* R2 already has another law, from line 3"),
        ("BLOCKS\n B R2 3\n", "line 3: expected a BL line"),
        ("BLOCKS\n BL K T2 1\n", "line 3: block K has no entries"),
        ("BLOCKS\n BL K T2 1\n B R2 3\n B R2 4\n", "line 5: .* already has the value 3"),
        ("SCENARIOS\n B R2 3\n", "line 3: expected an SC line"),
        (edited(SCENARIOS, "SC C ", "SC A "), "line 8: there is already a scenario named A"),
        (edited(SCENARIOS, "C         B", "C         D"), "line 8: parent D is not in the scenarios above"),
        (edited(SCENARIOS, "R3        32", "R2        32"), "line 6: scenario B changes .* R2, .* before T3"),
        (SCENARIOS + "    B R1 3\n", "line 8: scenario C changes .* R1, which is in period T1"),
        ("INDEP\n LO BND X2 16 1\n", r"period T2: column X2 has the impossible bounds \[16, 15\]"),
    ],
)
def test_a_malformed_or_unsupported_stoch_file_is_refused_with_its_line(tmp_path, sections, message):
    with refused(f"small.sto.*{message}"):
        read(tmp_path, sections)
