"""The tail of a discrete distribution."""

import numpy as np

from bqdask.arrays import Floats


def cvar(costs: Floats, probabilities: Floats, level: float) -> float:
    """The mean of the highest `1 - level` of the probability, which may take only part of an outcome.

    >>> cvar(np.array([2.0, 14.0]), np.array([0.75, 0.25]), 0.5)
    8.0
    """
    order = np.argsort(-costs)
    taken = np.diff(np.minimum(probabilities[order].cumsum(), 1 - level), prepend=0.0)
    return float(costs[order] @ taken / taken.sum())
