"""From paths that never coincide to a few that share their nodes."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bqdask.builders.reduction.features import Points, Stage
from bqdask.builders.reduction.selection import representatives
from bqdask.builders.tables.paths import Paths, read_paths
from bqdask.errors import InputError, ModelError
from bqdask.support.arrays import Floats, Ints, classes, pick

# A path that ends is this many standard deviations from one that goes on, so that they share no node.
ENDING = 1e4


def reduce_scenarios(
    table: pd.DataFrame,
    branching: int | Sequence[int],
    *,
    scenario: Hashable = "scenario",
    stage: Hashable = "stage",
    probability: Hashable | None = "probability",
    weights: Mapping[Hashable, float] | None = None,
) -> pd.DataFrame:
    """A table of paths that share their nodes, and are near the given ones. `tree_from_table` takes both.

    `branching` has the most children of a node for each stage after the first, which is the root. With one
    number more, the first stage branches too, and `tree_from_table` needs `root=`. A single number keeps that
    many whole paths, as a two-stage problem needs.

    Each node has the row of one of the paths that it stands for, chosen without a look at later stages. Columns
    are measured in their standard deviations at each stage, times their `weights`, which are 1 by default. A
    cell may be an array. Text counts as equal or not, and a column of weight 0 is only carried along.

    The answer has a column "probability", and names each scenario after one of its paths. `attrs["paths"]`
    lists each scenario's paths. `attrs["distance"]` is their root mean square distance from it: 0 if nothing
    is lost, and about 1 if one path stands for all.

    Raises ModelError, naming the scenario or column, for a bad table, and InputError for a bad option.

    >>> table = pd.DataFrame({"scenario": list("abcd"), "stage": 1, "demand": [10, 11, 12, 30]})
    >>> reduced = reduce_scenarios(table, 2, probability=None)
    >>> reduced
      scenario  stage  demand  probability
    0        b      1      11         0.75
    1        d      1      30         0.25
    >>> reduced.attrs["paths"]
    {'b': ['a', 'b', 'c'], 'd': ['d']}
    """
    paths = read_paths(table, scenario, stage, probability)
    if "probability" in (scenario, *paths.data.columns):
        raise InputError(
            "the answer needs the name 'probability' for its own column: "
            "rename the table's, or leave the option probability= at its default"
        )
    factors = _checked_weights(weights, paths.data.columns)
    points = (Stage.of(paths, position).points(factors) for position in range(len(paths.stages)))
    steps = _whole_paths(paths, branching, points) if isinstance(branching, Integral) else None
    source, leaf, distance = _construct(paths, steps or _stages(paths, branching, points))

    kept = np.unique(leaf)
    outcome = np.take_along_axis(paths.outcome, source, axis=0)[kept]
    line = kept[np.nonzero(outcome >= 0)[0]]
    reduced = paths.data.iloc[outcome[outcome >= 0]].reset_index(drop=True)
    reduced.insert(0, scenario, pd.Series(pick(paths.scenarios, line)))
    reduced["probability"] = np.bincount(leaf, paths.probability)[line]
    members = {paths.scenarios[leaf[group[0]]]: pick(paths.scenarios, group) for group in classes(leaf)}
    reduced.attrs = {"distance": distance, "paths": members, "scenario": scenario, "stage": stage}
    return reduced


Branching = tuple[slice, int, Points]  # some stages, the most children, and the paths that reach those stages


def _construct(paths: Paths, steps: Iterable[Branching]) -> tuple[Ints, Ints, float]:
    """Heitsch and Roemisch's forward construction: split each node's paths by the next stage's data alone.

    Returns the paths that stand for each (path, stage), and for each path at its end; and the distance.
    """
    length = (paths.outcome >= 0).sum(axis=1)
    source, node = np.arange(len(length))[:, None].repeat(len(paths.stages), axis=1), np.zeros_like(length)
    missed = variance = 0.0
    for stages, most, points in steps:
        active = np.flatnonzero(length > stages.start)
        mass, ends = paths.probability[active], length[active] <= stages.stop
        coordinates = np.column_stack([points.coordinates, ENDING * points.variance**0.5 * ends + ends])
        chosen = representatives(coordinates, mass, np.unique(node[active], return_inverse=True)[1], most)
        for odd in np.flatnonzero(ends != ends[chosen]):
            raise ModelError(
                f"of the scenarios {pick(paths.scenarios, active[[odd, chosen[odd]]])}, only one ends at stage "
                f"{paths.stages[stages.start]!r}, but they must share a node: allow more branches, or add its rows"
            )
        source[active, stages], node[active] = active[chosen, None], active[chosen]
        missed += mass @ np.square(points.coordinates - points.coordinates[chosen]).sum(axis=1)
        variance += mass.sum() * points.variance
    return source, node, math.sqrt(missed / variance) if variance else 0.0


def _stages(paths: Paths, branching: Any, points: Iterable[Points]) -> Iterator[Branching]:
    counts, stages = _checked_counts(branching), len(paths.stages)
    if len(counts) not in (stages - 1, stages):
        raise InputError(
            f"branching has {len(counts)} numbers, but the table has {stages} stages: give {stages - 1} if the first "
            f"stage is the root, or {stages} if a root comes before it"
        )
    counts = [1] * (stages - len(counts)) + counts
    return zip((slice(at, at + 1) for at in range(stages)), counts, points, strict=True)


def _whole_paths(paths: Paths, count: Any, points: Iterable[Points]) -> list[Branching]:
    (most,) = _checked_counts([count])
    for short in np.flatnonzero(paths.outcome[:, -1] < 0):
        raise ModelError(f"scenario {paths.scenarios[short]!r} ends early, so whole paths cannot be compared")
    coordinates: tuple[Floats, ...]
    coordinates, variances = zip(*points, strict=True)
    return [(slice(0, len(paths.stages)), most, Points(np.hstack(coordinates), sum(variances)))]


def _checked_counts(branching: Any) -> list[int]:
    counts: list[Any] = list(branching) if isinstance(branching, Iterable) else [None]
    if not all(isinstance(count, Integral) and not isinstance(count, bool) and int(count) > 0 for count in counts):
        raise InputError(f"branching must be a whole number of at least 1, or a list of them, not {branching!r}")
    return list(map(int, counts))


def _checked_weights(weights: Any, columns: pd.Index) -> dict[Hashable, float]:
    if weights is not None and not isinstance(weights, Mapping | pd.Series):
        raise InputError(f"weights must map columns to numbers, not be a {type(weights).__name__}")
    factors = {} if weights is None else dict(weights)
    for name, weight in factors.items():
        if name not in columns:
            raise InputError(f"weights: the table has no data column {name!r}, only {columns.tolist()!r:.300}")
        if not (isinstance(weight, Real) and 0 <= float(weight) < math.inf):
            raise InputError(f"weights: {name!r} must have a finite number of at least 0, not {weight!r}")
    return factors
