"""Model predictive control on a scenario tree: bring a row of masses on springs to rest, against gusts, and gently.

python graphs/control.py [GUSTS]
"""

import sys

import networkx as nx
import numpy as np
from scipy.linalg import expm

import bqdask

MASSES, HORIZON, STEP = 8, 25, 0.5
LARGEST_FORCE, LARGEST_OFFSET, GUST = 0.5, 4.0, 0.1


def build(size: int = 2) -> nx.DiGraph:
    """The first `size` steps each have three outcomes. 7 give a million columns."""
    rng, eye, states = np.random.default_rng(0), np.eye(MASSES), 2 * MASSES
    springs = np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * eye
    # A node's columns are the offsets, the speeds and the forces. The next state is `motion @ columns + gust`.
    motion = expm(STEP * np.block([[0 * eye, eye, 0 * eye], [springs, -0.1 * eye, eye], [0 * eye] * 3]))[:states]
    limit, effort = np.repeat([LARGEST_OFFSET, np.inf, LARGEST_FORCE], MASSES), np.repeat([1.0, 1.0, 0.1], MASSES)
    now = bqdask.NodeLP(
        np.zeros(3 * MASSES),
        np.eye(states, 3 * MASSES),
        Q=effort,
        b=np.append(rng.uniform(-2, 2, MASSES), np.zeros(MASSES)),
        lower=-limit,
        upper=limit,
        column_names=[f"{kind} {mass}" for kind in ("offset", "speed", "force") for mass in range(MASSES)],
    )
    calm = now.replace(T=-motion, b=0.0, Q=bqdask.cost_of_change(np.repeat([0.0, 0.0, 0.5], MASSES), Q=effort))

    def gusty() -> list[tuple[float, bqdask.NodeLP]]:
        gust = np.append(np.zeros(MASSES), rng.normal(0, GUST, MASSES))
        return [(0.25, calm.replace(b=-gust)), (0.5, calm), (0.25, calm.replace(b=gust))]

    return bqdask.tree_from_outcomes(now, [gusty() for _ in range(size)] + [[(1.0, calm)]] * (HORIZON - size))


if __name__ == "__main__":
    print(bqdask.solve(build(*map(int, sys.argv[1:]))))
