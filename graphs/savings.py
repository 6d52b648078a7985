"""The savings problem of Birge and Louveaux: grow 55 to 80 in stocks and bonds, and fear a shortfall.

The returns are independent from period to period. With three periods the least expected penalty is 1.514.

    python graphs/savings.py [PERIODS]
"""

import sys

import networkx as nx

import bqdask

WEALTH, GOAL = 55, 80
RETURNS = {"up": [1.25, 1.14], "down": [1.06, 1.12]}  # of stocks and bonds, equally likely
SHORTFALL_PENALTY, SURPLUS_REWARD = 4, 1


def build(size: int = 3) -> nx.DiGraph:
    """`size` investment periods, so `size + 1` stages and `2 ** size` scenarios."""
    invest = bqdask.NodeLP([0, 0], [[1, 1]], b=[WEALTH], column_names=["stocks", "bonds"], row_names=["wealth"])
    # returns @ holdings - stocks - bonds = 0
    reinvest = invest.replace(A=[[-1, -1]], b=[0])
    # returns @ holdings + shortfall - surplus = goal
    settle = bqdask.NodeLP(
        [SHORTFALL_PENALTY, -SURPLUS_REWARD],
        [[1, -1]],
        b=[GOAL],
        column_names=["shortfall", "surplus"],
        row_names=["goal"],
    )

    def outcomes(lp: bqdask.NodeLP) -> dict:
        return {market: (0.5, lp.replace(T=[returns])) for market, returns in RETURNS.items()}

    return bqdask.tree_from_outcomes(invest, [outcomes(reinvest)] * (size - 1) + [outcomes(settle)])


if __name__ == "__main__":
    result = bqdask.solve(build(*map(int, sys.argv[1:])))
    print(result)
    print(result.scenario_costs().round(3))
