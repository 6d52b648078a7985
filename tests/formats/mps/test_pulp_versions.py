"""Under the same comment, PuLP 4 negates a maximization's costs and PuLP 3 does not."""

import re

import pytest

import bqdask
from tests.formats.texts import edited, strict_warnings, warned, write
from tests.highs import solve_with_highs

pytestmark = strict_warnings

# As PuLP 4 writes it. The model maximizes 2 loaves + 5 cakes, at 10 and 30.
PULP_4 = """\
*SENSE:Maximize
NAME          bakery
ROWS
 N  OBJ
 L  flour
 L  oven
COLUMNS
    loaves    flour      1.000000000000e0
    loaves    oven       1.000000000000e0
    loaves    OBJ       -2.000000000000e0
    cakes     oven       2.000000000000e0
    cakes     OBJ       -5.000000000000e0
RHS
    RHS       flour      6.000000000000e1
    RHS       oven       7.000000000000e1
BOUNDS
 UP BND       cakes      3.000000000000e1
ENDATA
"""
UNNEGATED = PULP_4.replace("   -", "    ")
PULP_3 = re.sub(r"0e(\d)", r"0e+0\1", UNNEGATED)


def optimum(folder, text, **options):
    (folder / "lp.mps").write_text(text)
    return solve_with_highs(bqdask.read_smps(folder / "lp.mps", **options)).objective


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        PULP_3,
        PULP_4,
        edited(PULP_4, "6.000000000000e1", "60"),
        edited(PULP_4, "flour      1.000000000000e0", "flour      1.000000000000e-1"),
        edited(PULP_3, "flour      1.000000000000e+00", "flour      1.000000000000e-01"),
        edited(UNNEGATED, "*SENSE:Maximize", "OBJSENSE\n MAX"),
    ],
    ids=["3", "4", "4 edited", "4 with a fraction", "3 with a fraction", "4 with OBJSENSE"],
)
def test_a_maximization_has_its_own_optimum(tmp_path, text, maximize):
    assert optimum(tmp_path, text, maximize=maximize) == pytest.approx(170)


def test_a_minimization_keeps_its_costs(tmp_path):
    assert optimum(tmp_path, edited(PULP_4, "Maximize", "Minimize")) == pytest.approx(-170)


@pytest.mark.parametrize(
    "text", [UNNEGATED.replace("000000000000e", "0e"), edited(PULP_3, "e+01", "e1")], ids=["neither", "both"]
)
def test_a_file_that_cannot_be_told_apart_is_warned_of_until_the_user_says_so(tmp_path, text):
    with warned("line 1: .*PuLP 4 negates the costs.*do not show which"):
        assert optimum(tmp_path, text) == pytest.approx(170)
    assert optimum(tmp_path, text, maximize=True) == pytest.approx(170)


def test_random_costs_have_the_models_signs(tmp_path):
    time = "TIME\nPERIODS\n loaves flour T1\n cakes oven T2\nENDATA\n"
    files = write(tmp_path, "INDEP\n cakes OBJ 5 0.5\n cakes OBJ 7 0.5\n", PULP_4, time)
    with warned("small.sto, line 3: PuLP 4 has negated the objective.*the model's signs"):
        assert solve_with_highs(bqdask.read_smps(*files)).objective == pytest.approx(2 * 10 + 6 * 30)
