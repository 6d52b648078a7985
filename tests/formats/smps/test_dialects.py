"""The habits of other tools and of hand-written files, and the slips that must not pass for them."""

import re

import pytest

import bqdask
from tests.formats.texts import (
    BLOCKS,
    CORE,
    EXPLICIT,
    INDEP,
    SCENARIOS,
    TIME,
    contents,
    edited,
    read,
    read_lp,
    refused,
    strict_warnings,
    warned,
    write,
)
from tests.highs import solve_with_highs

pytestmark = strict_warnings
any_stoch = pytest.mark.parametrize("sections", [INDEP + BLOCKS, SCENARIOS], ids=["laws", "scenarios"])


def with_bounds(lines, core=CORE):
    return edited(core, "ENDATA", f" {lines}\nENDATA")


def read_edited(folder, sections, edit):
    paths = write(folder, sections)
    for path in paths:
        path.write_text(edit(path.read_text()))
    return bqdask.read_smps(*paths)


@pytest.mark.parametrize(
    ("core", "sense"),
    [
        ("* Licence\n\n* sense: MAX\n" + CORE, "max"),
        ("*SENSE:Minimize\n" + CORE, "min"),
        ("OBJSENSE\n MAX\n" + CORE, "max"),
        ("OBJSENSE MAXIMISE\n" + edited(CORE, "SMALL", "2024"), "max"),
        ("* CMPL - MPS - Export\n" + edited(CORE, "ROWS", "* OBJSENSE max\nROWS"), "max"),
        (edited(CORE, " N  COST", " MAX COST"), "max"),
        ("* max 2 x + y, written below as a minimization\n" + CORE, "min"),
    ],
)
def test_every_way_to_state_the_sense_is_read_and_keeps_the_costs(tmp_path, core, sense):
    numbers = contents(read(tmp_path))[:2]
    assert contents(read(tmp_path, core=core)) == (*numbers, sense)
    assert contents(read(tmp_path, core=core, maximize=True)) == (*numbers, "max")


def test_objsense_outranks_a_comment_with_a_warning(tmp_path):
    with warned("line 1: this comment says to minimize, but OBJSENSE says max"):
        tree = read(tmp_path, core="*SENSE:Minimize\n" + edited(CORE, "ROWS", "OBJSENSE MAX\nROWS"))
    assert tree.graph["sense"] == "max"


@pytest.mark.parametrize("line", ["* OBJSENSE MAX", "* Maximize", "* Objective sense: maximize", "MAX"])
def test_a_hint_at_maximizing_is_warned_of_until_the_user_says_so(tmp_path, line):
    with warned("line 1: this line speaks of maximizing.*--maximize"):
        assert read(tmp_path, core=f"{line}\n{CORE}").graph["sense"] == "min"
    assert read(tmp_path, core=f"{line}\n{CORE}", maximize=True).graph["sense"] == "max"


@pytest.mark.parametrize(
    "comment",
    ["* Max problem is converted into Min one", "* original model was maximizing", "*<meta origsense='MAX'>"],
    ids=["Gurobi", "GAMS", "lp_solve"],
)
def test_a_maximization_with_negated_costs_is_minimized_with_a_warning(tmp_path, comment):
    core = edited(CORE, "ROWS", f"{comment}\nROWS")
    with warned("line 2: .*negated costs.*opposite sign"):
        assert contents(read(tmp_path, core=core)) == contents(read(tmp_path))
    with warned("seeks the worst solution"):
        read(tmp_path, core=core, maximize=True)
    assert read(tmp_path, core=edited(core, "ROWS", "OBJSENSE MAX\nROWS")).graph["sense"] == "max"


@any_stoch
@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("\n", " $ R1 7\n"),
        lambda text: "* $Id$\n" + re.sub("(?m)^( .*)", r"\1 $note 7", text),
        lambda text: text.replace("\n", "\n              $ a line of its own\n"),
        lambda text: re.sub(r"\b([XRT]\d)\b", r"$\1", text),
        lambda text: re.sub(r"\b(R3)\b", r"$\1", text).replace("\n", " $ note\n"),
        lambda text: text.replace("COST", "$"),
        lambda text: text.replace("X3", "$"),
    ],
    ids=["after", "attached", "alone", "names", "names and comments", "row named $", "column named $"],
)
def test_a_dollar_starts_a_comment_unless_it_starts_a_name(tmp_path, sections, edit):
    assert contents(read_edited(tmp_path, sections, edit)) == contents(read(tmp_path, sections))


def test_a_misspelt_name_with_a_dollar_is_no_comment(tmp_path):
    with refused(r"line 10: row \$R4 is not in"):
        read_lp(tmp_path, edited(CORE.replace("R3", "$R3"), "$R3        2.0", "$R4 2.0"))


@pytest.mark.parametrize(
    ("line", "bounds"),
    [("UP BND spare 3", [0, 3]), ("FX X9 2", [2, 2]), ("LO BND Z 1\n UP BND Z 4", [1, 4]), ("MI BND Z 0", None)],
)
def test_a_column_may_appear_only_in_the_bounds(tmp_path, line, bounds):
    lp = read_lp(tmp_path, with_bounds(line))
    assert (len(lp.c), lp.c[-1], lp.A.toarray()[:, -1].any()) == (5, 0, False)
    assert [lp.lower[-1], lp.upper[-1]] == (bounds or [-float("inf"), float("inf")])


@pytest.mark.parametrize("time", [TIME, EXPLICIT], ids=["implicit", "explicit"])
def test_such_a_column_joins_the_last_period_with_a_warning_if_that_matters(tmp_path, time):
    core = with_bounds("UP BND spare 3")
    tree = read(tmp_path, core=core, time=time)
    assert solve_with_highs(tree).objective == pytest.approx(solve_with_highs(read(tmp_path)).objective)
    with warned("line 3: spare in row R3 is random, but only BOUNDS lists this column"):
        tree = read(tmp_path, "INDEP\n spare R3 2 1\n", core, time)
    assert tree.nodes[2]["lp"].column_names == ("X3", "spare")


@pytest.mark.parametrize(
    ("name", "doubt"),
    [("X11", "did you mean X1"), ("y2", "did you mean Y2"), ("R2", "it is a row")],
)
def test_a_bound_on_a_mistaken_name_is_warned_of(tmp_path, name, doubt):
    with warned(f"line 22: column {name} is not in the COLUMNS section .{doubt}"):
        read_lp(tmp_path, with_bounds(f"UP BND {name} 3"))


def test_a_set_name_with_a_blank_is_not_taken_for_a_new_column(tmp_path):
    lp = read_lp(tmp_path, edited(CORE, " UP BND       X2        15.0", " FR MY SET    X2"))
    assert lp.lower.tolist() == [0, -float("inf"), 0, 0]


@pytest.mark.parametrize("bound", ["0.0", "-1e+20"])
@pytest.mark.parametrize("period", [r"T\1", r"Week \1"])
def test_scips_bound_after_a_scenarios_period_changes_nothing(tmp_path, bound, period):
    def edit(text):
        return re.sub(r"\bT(\d)", period, re.sub("(?m)^( SC .*)", rf"\1 {bound}", text))

    assert contents(read_edited(tmp_path, SCENARIOS, edit)) == contents(read(tmp_path, SCENARIOS))


def test_other_words_after_a_scenarios_period_are_refused(tmp_path):
    with refused("line 6: expected SC, a scenario"):
        read(tmp_path, edited(re.sub(" +", " ", SCENARIOS), "T3", "T3 and some more"))


@pytest.mark.parametrize("words", ["3", "IMPLICIT 3", "3 LP"])
def test_a_header_may_count_its_periods_or_scenarios(tmp_path, words):
    tree = read(tmp_path, edited(SCENARIOS, "DISCRETE", "DISCRETE 3"), time=edited(TIME, "PERIODS", f"PERIODS {words}"))
    assert contents(tree) == contents(read(tmp_path, SCENARIOS))


def test_a_wrong_count_is_warned_of(tmp_path):
    with warned("small.tim, line 2: the header announces 4 periods, but there are 3"):
        read(tmp_path, time=edited(TIME, "PERIODS", "PERIODS 4"))
    with warned("small.sto, line 2: the header announces 2 scenarios, but there are 3"):
        read(tmp_path, edited(SCENARIOS, "DISCRETE", "2"))


@any_stoch
@pytest.mark.parametrize("time", [TIME, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("name", [r"Week \1", r"Part \1 of  the year"])
def test_a_periods_name_may_hold_blanks(tmp_path, sections, time, name):
    paths = write(tmp_path, re.sub(r"\bT(\d)", name, sections), time=re.sub(r"\bT(\d)", name, time))
    program = bqdask.load_smps(*paths)
    assert program.period_names[1] in ("Week 2", "Part 2 of the year")
    assert contents(program.tree()) == contents(read(tmp_path, sections))


def test_two_periods_on_one_line_are_not_one_long_name(tmp_path):
    with refused("line 4: expected a period's first column"):
        read(tmp_path, time=edited(re.sub(" +", " ", TIME), "T2\n", "T2"))


KIOSK = "NAME\nROWS\n N cost\n{}COLUMNS\n order cost 2 {}\n rush cost 7\nBOUNDS\n LO B order 5\n LO B rush 2\nENDATA\n"
RUSH = "SCENARIOS\n SC calm ROOT 0.75 LATER\n SC busy ROOT 0.25 LATER\n LO B rush 6\n"


@pytest.mark.parametrize(
    ("core", "first_row"),
    [(KIOSK.format("", ""), "cost"), (KIOSK.format("", ""), "R1"), (KIOSK.format(" G R0\n", "R0 1"), "R0")],
)
def test_a_period_without_rows_may_name_one_that_does_not_exist(tmp_path, core, first_row):
    with warned("row R1 is not in small.cor.*, so period .* has no rows"):
        tree = read(tmp_path, RUSH, core, f"PERIODS\n order {first_row} NOW\n rush R1 LATER\nENDATA\n")
    assert solve_with_highs(tree).objective == pytest.approx(31)


@pytest.mark.parametrize(("row", "line"), [("R1", 3), ("R2", 4), ("R3", 5)])
def test_a_misspelt_row_of_a_period_that_has_rows_is_refused(tmp_path, row, line):
    with refused(f"small.tim, line {line}: row {row}x is not in small.cor .did you mean {row}"):
        read(tmp_path, time=edited(TIME, row, f"{row}x"))


@pytest.mark.parametrize(
    "start",
    [
        "\\* kiosk model *\\\nmin",
        "\\ENCODING=ISO-8859-1\n\\Problem name: kiosk\nMinimize",
        "Maximize",
        "/* Objective function */",
        "max: 3 x;",
    ],
    ids=["Pyomo", "CPLEX", "bare", "lp_solve", "lp_solve bare"],
)
def test_the_lp_format_is_refused_by_name(tmp_path, start):
    with refused("small.cor, line .*this is the LP format.*write MPS"):
        read(tmp_path, core=f"{start}\ncost: 2 x + 7 y\ns.t.\nneed: x + y >= 10\nend\n")


def test_an_lp_file_in_place_of_the_core_is_refused_by_name(tmp_path):
    write(tmp_path)[0].rename(tmp_path / "small.lp")
    with refused("small.lp: this is the LP format"):
        bqdask.read_smps(tmp_path)
