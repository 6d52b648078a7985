import numpy as np
import pandas as pd
import pytest

from bqdask import InputWarning
from tests.builders.tables.salt import WINTERS, month, salt_tree
from tests.highs import solve_with_highs

pytestmark = pytest.mark.filterwarnings("error")


def cells(usual, odd, row=4):
    return [odd if at == row else usual for at in range(len(WINTERS))]


@pytest.mark.parametrize("build", [month, None])
@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("note", cells(None, "checked")),
        ("note", cells("", "checked")),
        ("note", cells(None, " ")),
        ("note", pd.Categorical(cells(None, "checked"))),
        ("note", cells(pd.NaT, pd.Timestamp("2030-01-01"))),
        ("market", cells("slump", "Slump ")),
        ("need", WINTERS["need"] + cells(0, 1e-13)),
        ("need", WINTERS["need"] * cells(1, 1 + 1e-9)),
        ("rate", cells(0.3, 0.1 + 0.2)),
        ("rate", cells(0.3, float(np.float32(0.3)))),
        ("rate", [0, 1, 0, 2, 0.1 + 0.2 - 0.3, 3, 0, 4]),
        ("rates", cells((1, 0.3), (1, 0.1 + 0.2))),
    ],
)
def test_a_node_that_only_a_comment_or_noise_splits_is_warned_of_by_column(column, values, build):
    with pytest.warns(InputWarning, match=f"'early@1' and 'hard@1' differ only in column '{column}' at stage 1"):
        salt_tree(WINTERS.assign(**{column: values}), build)


def test_a_comment_and_noise_together_are_both_named():
    with pytest.warns(InputWarning, match="only in columns 'note', 'rate'"):
        salt_tree(WINTERS.assign(note=cells(None, "checked"), rate=cells(0.3, 0.1 + 0.2)))


@pytest.mark.parametrize("values", [cells(None, "checked", row=5), cells(0.3, 0.1 + 0.2, row=5), [None] * 8])
def test_what_splits_no_inner_node_is_harmless(values):
    assert solve_with_highs(salt_tree(WINTERS.assign(note=values))).objective == pytest.approx(35_860)


@pytest.mark.parametrize(
    "values",
    [
        ["dry", None, "dry", None, "dry", None, "wet", None],
        cells("H", "h"),
        cells(1.7e9, 1.7e9 + 60),
        cells(0.3, 0.3001),
        cells(np.nan, 5.0),
    ],
)
def test_a_signal_that_tells_scenarios_apart_is_data(values):
    assert salt_tree(WINTERS.assign(signal=values)).out_degree("root") == 3


def test_sparse_text_that_changes_the_lp_is_data():
    def build(stage, row):
        return month(stage, row).replace(upper=[0, 900]) if row["event"] == "strike" else month(stage, row)

    assert salt_tree(WINTERS.assign(event=cells(None, "strike")), build).out_degree("root") == 3


def test_close_draws_among_many_are_no_noise():
    first = np.random.default_rng(0).normal(100, 5, 10_000).repeat(2)
    needs = np.column_stack([first, np.arange(20_000)]).ravel()
    table = pd.DataFrame({"scenario": np.arange(20_000).repeat(2), "stage": [1, 2] * 20_000, "need": needs})
    assert salt_tree(table.assign(probability=1 / 20_000), None).out_degree("root") == 10_000
