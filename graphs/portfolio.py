"""A multistage mean-variance portfolio: at each node, trade at a fee, and weigh the expected gain against its variance.

python graphs/portfolio.py [OUTCOMES]
"""

import sys

import networkx as nx
import numpy as np

import bqdask

ASSETS, PERIODS = 20, 3
FEE, RISK_AVERSION, LARGEST_HOLDING = 0.002, 6.0, 0.3


def build(size: int = 4) -> nx.DiGraph:
    """`size` outcomes in each period. 25 give a million columns."""
    rng, eye, ones = np.random.default_rng(0), np.eye(ASSETS), np.ones((1, ASSETS))
    exposures = rng.normal(0.03, 0.04, (ASSETS, 4))
    covariance = exposures @ exposures.T + np.diag(rng.uniform(0.02, 0.08, ASSETS) ** 2)
    mean = 0.01 + 2 * np.diag(covariance)

    # hold - buy + sell = what the parent's holdings have become; and purchases are paid for by sales
    trading = np.block([[eye, -eye, eye], [0 * ones, (1 + FEE) * ones, (FEE - 1) * ones]])
    invest = bqdask.NodeLP(
        np.concatenate([-mean, np.full(2 * ASSETS, FEE)]),
        trading,
        Q=np.kron(np.diag([RISK_AVERSION, 0, 0]), covariance),
        b=np.append(np.zeros(ASSETS), 1.0),
        upper=np.repeat([LARGEST_HOLDING, np.inf, np.inf], ASSETS),
        column_names=[f"{kind} {asset}" for kind in ("hold", "buy", "sell") for asset in range(ASSETS)],
    )

    def after(returns: np.ndarray) -> bqdask.NodeLP:
        grown = np.zeros_like(trading)
        grown[:ASSETS, :ASSETS] = -np.diag(1 + returns)
        return invest.replace(T=grown, b=0.0)

    periods = rng.multivariate_normal(mean, covariance, (PERIODS, size))
    return bqdask.tree_from_outcomes(invest, [[(1 / size, after(one)) for one in period] for period in periods])


if __name__ == "__main__":
    print(bqdask.solve(build(*map(int, sys.argv[1:]))))
