from datetime import time
from decimal import Decimal

import networkx as nx
import pandas as pd
import pytest

from bqdask import InputWarning, tree_from_table
from tests.builders.tables.salt import salt_tree
from tests.highs import solve_with_highs

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("2030-01-01", periods=14, freq="MS")
NAMES = list(MONTHS[:12].strftime("%b"))
HOURS = pd.date_range("2030-10-26 20:00", periods=14, freq="h", tz="Europe/Berlin")
COUNTED = "{}|t{}|Stage {}|stage-{}|week {}|M{}|day_{}|T+{}|{} days|1.{}|Y1M{}|2030-W{}|{}/2030|{}/1/2030|1/{}/2030"
DATED = "%b %Y|%b-%y|%B %y|%m/%d/%Y|%d.%m.%y|%y-%m-%d|%d%m%Y|%a %d %b %Y|%b %d, %Y"


def split(lines):
    return [line.strip().split("|") for line in lines.strip().splitlines()]


def first_two(stages):
    return " ".join(map(str, stages[:2]))


def table_of(stages):
    rows = [(name, stage, step) for name in "abc" for step, stage in enumerate(stages)]
    return pd.DataFrame(rows, columns=["scenario", "stage", "step"])


def as_text(table):
    return table.sort_values(["scenario", "stage"], key=lambda column: column.map(str))


def steps(table):
    tree = tree_from_table(table, probability=None)
    return [tree.nodes[node]["data"]["step"] for node in nx.topological_sort(tree)]


SPELLED = [
    *([form.format(number) for number in range(1, 13)] for form in COUNTED.split("|")),
    *(MONTHS.strftime(form) for form in DATED.split("|")),
    *(MONTHS, MONTHS.date, MONTHS.to_period("M"), MONTHS - MONTHS[0], HOURS, HOURS.astype(str)),
    HOURS[:5].strftime("%m/%d/%Y %I:%M %p"),
    pd.period_range("2030Q3", periods=4, freq="Q"),
    pd.interval_range(0, 12),
    range(12),
    [Decimal(number) / 2 for number in range(24)],
    [1, "2", 3.0, "10"],
    [(2030, 9), (2030, 10), (2031, 1)],
    *split("""
        T-10|T-2|T-1|T|T+1
        -10|-2|0|1
        Q3 2030|Q4 2030|Q1 2031
        3Q30|4Q30|1Q31
        Q3-30|Q4-30|Q1-31
        FY98|FY99|FY00
        1 day|2 weeks|1 month|1 year
        1M|6M|1Y|10Y
        15m|1h|1h 30m|2h
        10 days before|2 days before|1 day before
        1st|2nd|3rd|10th
        first|second|third|fourth
        I|II|IV|V|IX
        Mon|Tue|Wed|Thu|Fri
        Nov|Dec|Jan|Feb|Mar
        8:00|9:30|11:00|13:00
    """),
]


@pytest.mark.parametrize("stages", SPELLED, ids=first_two)
def test_labels_that_spell_their_order_are_sorted_however_they_are_held(stages):
    table = table_of(stages)
    held = table.astype({"stage": object})[::-1], as_text(table.astype({"stage": "category"}))
    for arranged in (table, table.sample(frac=1, random_state=0), *held):
        assert steps(arranged) == list(range(len(stages)))


PLAUSIBLE = [
    NAMES,
    NAMES[6:] + NAMES[:6],
    [time(22), time(23), time(0), time(1)],
    *split("""
        T-3|T-2|T-1
        T-3|T-2|T-1|launch
        Sep|Jan|Apr
        Oct|Mar
        Dec 30|Dec 31|Jan 1|Jan 2
        30.12.|31.12.|01.01.
        Q3|Q4|Q1|Q2
        W51|W52|W1|W2
        11|12|1|2
        10 PM|2 AM|6 AM
        Sat|Sun|Mon
        Mon 30|Tue 31|Wed 1
        winter|spring|summer|fall
        Winter 2030|Spring 2030|Summer 2030
        Nov FY30|Dec FY30|Jan FY30
        plan|build|run|close
        buy|hold|sell
        sow|reap|mill|bake
        A|B|C|D|E
        now|t1|t2|t3
        day 1|day 2|week 2|week 3
        plant 1|harvest 1|plant 2|harvest 2
        0.25|0.5|0.75
        until 2030|until 2040
        before day 1|before day 2
        W52 D7|W1 D1|W1 D2
        Dec 1st half|Dec 2nd half|Jan 1st half
        Q4 Dec|Q1 Jan|Q1 Feb
        Dec Y1|Jan Y2|Feb Y2
        May
    """),
]


@pytest.mark.parametrize("stages", PLAUSIBLE, ids=first_two)
def test_a_plausible_order_is_kept_without_a_word(stages):
    assert steps(table_of(stages)) == list(range(len(stages)))


KEPT_IN_DOUBT = split("""
    T-1|T-2|T-3
    01/02/2030|02/01/2030
    W1|W2|W51|W52
    build|close|plan|run
    later|now
    site 3|site 1|site 2
    Year 1 Jul|Year 1 Jan|Year 2 Jul
""")


@pytest.mark.parametrize(
    ("listed", "taken"),
    [
        (sorted(NAMES), NAMES),
        (["now", "t1", "t10", "t2"], ["now", "t1", "t2", "t10"]),
        (["Woche 3", "Woche 2", "Woche 1"], ["Woche 1", "Woche 2", "Woche 3"]),
        *((kept, kept) for kept in KEPT_IN_DOUBT),
    ],
    ids=first_two,
)
def test_an_order_in_doubt_is_warned_of_with_a_way_out_that_works(listed, taken):
    table = table_of(listed)
    with pytest.warns(InputWarning, match=f"column 'stage' is in doubt.*taken as '{taken[0]}'.*ordered=True"):
        assert [listed[step] for step in steps(table)] == taken
    stated = table.assign(stage=pd.Categorical(table["stage"], listed[::-1], ordered=True))
    assert steps(stated) == list(range(len(listed)))[::-1]


def test_a_year_that_was_sorted_as_text_has_the_optimum_of_the_year_in_order():
    rows = [
        (name, probability, f"t{step + 1}", 100 + 20 * step + 300 * rank * (step >= 9), 60 + 8 * step)
        for rank, (name, probability) in enumerate([("a", 0.4), ("b", 0.3), ("c", 0.3)])
        for step in range(12)
    ]
    table = pd.DataFrame(rows, columns=["scenario", "probability", "stage", "need", "price"])
    assert solve_with_highs(salt_tree(table.groupby(["scenario", "stage"]).mean())).objective == pytest.approx(334_328)
