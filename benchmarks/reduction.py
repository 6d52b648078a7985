"""Is a reduced tree worth more than a random one of its size? Both decide, and unseen inflows judge the decisions.

python -m benchmarks.reduction
"""

import resource
import warnings
from collections.abc import Callable
from time import perf_counter

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import Generator

import bqdask
from benchmarks.tables import table
from graphs import inflows
from graphs.inflows import BRANCHING, REGIONS
from tests import models

TRIALS, SIMULATED_YEARS = 30, 2000
JUDGING_BRANCHES = 200, 3, 2, 2

Trial = tuple[pd.DataFrame, pd.DataFrame, nx.DiGraph]  # paths to reduce, a random tree's paths, and the judge


def grown(branching: tuple[int, ...], draw: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
    """(path, quarter, region), where `draw` gives each node's values from its stage and its parent's."""
    paths = np.zeros((1, 1, len(REGIONS)))
    for stage, count in enumerate(branching):
        paths = paths.repeat(count, axis=0)
        paths = np.concatenate([paths, draw(stage, paths[:, -1])[:, None]], axis=1)
    return paths[:, 1:]


def from_process(rng: Generator) -> Trial:
    """The random trees are sampled from the process itself, each node given its parent."""

    def sampled(branching: tuple[int, ...]) -> pd.DataFrame:
        straying = grown(branching, lambda _, before: inflows.next_straying(before, rng))
        return inflows.as_table(inflows.TYPICAL * np.exp(inflows.SPREAD * straying), range(len(straying)))

    judge = inflows.tree_of(sampled(JUDGING_BRANCHES), probability=None)
    return inflows.simulated(SIMULATED_YEARS, rng), sampled(tuple(BRANCHING)), judge


def from_history(rng: Generator) -> Trial:
    """Half of the years are known, and the random tree draws each node from those. The other half judge."""
    history = inflows.history(models.FOLDER / "inflows")
    is_known = history["scenario"].isin(rng.permutation(history["scenario"].unique())[::2])
    years = history.loc[is_known, REGIONS].to_numpy().reshape(-1, 4, len(REGIONS))
    drawn = grown(tuple(BRANCHING), lambda stage, before: rng.choice(years[:, stage], len(before)))
    with warnings.catch_warnings(action="ignore"):  # the unseen years are a fan, which favours neither decision
        judge = inflows.tree_of(history[~is_known], probability=None)
    return history[is_known], inflows.as_table(drawn, range(len(drawn))), judge


def regrets(paths: pd.DataFrame, random: pd.DataFrame, judge: nx.DiGraph) -> list[float]:
    """What the reduced tree's decision, and the random tree's, cost beyond the judge's own optimum; as shares of it."""
    best = bqdask.solve(judge).objective
    trees = inflows.tree_of(inflows.reduced(paths)), inflows.tree_of(random, probability=None)
    return [(bqdask.evaluate(judge, bqdask.solve(tree).first_stage).mean - best) / abs(best) for tree in trees]


def comparison(name: str, trial: Callable[[Generator], Trial]) -> list[str]:
    reduced, random = np.transpose([regrets(*trial(np.random.default_rng(seed))) for seed in range(TRIALS)])
    means = (f"{each.mean():.1%} ± {each.std(ddof=1) / TRIALS**0.5:.1%}" for each in (reduced, random))
    return [name, *means, f"{np.count_nonzero(reduced < random)} of {TRIALS}"]


def speed(branching: int | list[int]) -> list[str]:
    walks = np.random.default_rng(0).normal(size=(10_000, 12, 5)).cumsum(axis=1).reshape(-1, 5)
    paths = pd.DataFrame(walks, pd.MultiIndex.from_product([range(10_000), range(12)], names=["scenario", "stage"]))
    began = perf_counter()
    reduced = bqdask.reduce_scenarios(paths, branching, probability=None)
    seconds, peak = perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return [str(branching), f"{len(reduced.attrs['paths']):,}", f"{seconds:.1f}", f"{peak:.0f}"]


if __name__ == "__main__":
    shapes = [5, 4, 3, 2] + [1] * 8, [2] * 12, [10] * 12, 1000
    print(table(["Branching", "Scenarios", "Seconds", "Peak so far, MB"], map(speed, shapes)), end="\n\n")
    lines = comparison("history", from_history), comparison("simulated", from_process)
    print(table(["Inflows", "Reduced tree", "Random tree", "The reduced one wins"], lines))
