import pytest

from tests.formats.texts import (
    CORE,
    EXPLICIT,
    INDEP,
    TIME,
    contents,
    edited,
    lps,
    read,
    refused,
    strict_warnings,
    warned,
)

pytestmark = strict_warnings


def test_a_row_may_hold_columns_of_any_earlier_period(tmp_path):
    root, middle, leaf = lps(read(tmp_path), [0, 1, 3])
    assert (root.column_names, middle.column_names, leaf.column_names) == (("X1",), ("X2", "Y2"), ("X3",))
    assert {lag: matrix.toarray().tolist() for lag, matrix in leaf.T.items()} == {1: [[1, 0]], 2: [[2]]}


@pytest.mark.parametrize(
    "time",
    [
        EXPLICIT,
        edited(TIME, "PERIODS", "PERIODS  LP"),
        edited(TIME, "PERIODS", "periods implicit"),
        edited(TIME, "R1  ", "COST"),
        edited(TIME, "TIME ", "NAME "),
        edited(TIME, "TIME ", "     "),
        edited(TIME, "TIME          SMALL\n", ""),
    ],
)
def test_every_way_to_state_the_periods_gives_the_same_tree(tmp_path, time):
    assert contents(read(tmp_path, time=time)) == contents(read(tmp_path))


def test_explicit_periods_need_no_order_in_the_core(tmp_path):
    shuffled = edited(edited(CORE, " G  R3\n", ""), " L  R1\n", " G  R3\n L  R1\n")
    assert contents(read(tmp_path, core=shuffled, time=EXPLICIT)) == contents(read(tmp_path))


def test_the_first_period_may_have_no_rows(tmp_path):
    tree = read(tmp_path, time=edited(edited(TIME, "R1  ", "COST"), "R2", "R1"))
    assert [lp.row_names for lp in lps(tree, [0, 1])] == [(), ("R1", "R2", "S2")]


def test_what_precedes_the_first_period_joins_it_with_a_warning(tmp_path):
    with warned("line 3: the rows and columns before R2 and X2"):
        tree = read(tmp_path, "INDEP\n", time=edited(TIME, "    X1        R1                       T1\n", ""))
    assert tree.nodes[0]["lp"].column_names == ("X1", "X2", "Y2")


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (edited(TIME, "X3", "X33"), r"line 5: column X33 is not in small.cor \(did you mean X3\?\)"),
        (edited(TIME, "R3", "R1"), "line 5: period T3 starts at row R1"),
        (edited(TIME, "T3", "T2"), "line 5: there is already a period named T2"),
        (edited(TIME, "T3", ""), "line 5: expected a period's first column"),
        (edited(EXPLICIT, "  Y2 T2\n", ""), "column Y2 is given no period"),
        (edited(EXPLICIT, "Y2 T2", "Y2 T4"), "line 15: period T4 is not in"),
        (edited(EXPLICIT, "Y2 T2", "Y2 T3"), "row S2 of period T2 holds column Y2 of the later period T3"),
    ],
)
def test_a_malformed_time_file_is_refused(tmp_path, time, message):
    with refused(f"small.tim.*{message}"):
        read(tmp_path, INDEP, time=time)
