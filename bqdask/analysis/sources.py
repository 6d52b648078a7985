"""Where an estimate gets its sampled trees, and a decision's cost on fresh ones."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
from numpy.random import Generator

from bqdask.analysis.fixing import Outcome, solve_with_fixed
from bqdask.analysis.series import SOLVED, Series
from bqdask.analysis.trees import assemble, normalized
from bqdask.errors import InputError, ModelError
from bqdask.formats.smps.program import StochasticProgram
from bqdask.formats.smps.reader import load_smps
from bqdask.formats.smps.sampling import Sample, Sampler
from bqdask.formats.smps.size import check_size
from bqdask.model.flattening import flatten
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats

# The smallest default batch beyond two stages, where the sample's own first stage has too few branches.
LEAST_PATHS = 100
SMALLER_BATCH_ADVICE = "A lower --batch-size (batch_size=) gives it fewer paths"
LOOK_AHEAD_ADVICE = ", and lower numbers for the later stages in --sample (sample=) give each path a smaller tree"

DrawTree = Callable[[Any, Generator], nx.DiGraph]


class SmpsSource(NamedTuple):
    """Knows the laws, so it can continue any path."""

    program: StochasticProgram
    sample: Sample
    batch_branching: list[int]  # the paths, then the children at each later stage of the look-ahead
    sampling: str
    max_nodes: int

    def draw(self, rng: Generator) -> FlatTree:
        return flatten(self.program.tree(self.sample, seed=rng, sampling=self.sampling, max_nodes=self.max_nodes))

    def why_no_cost(self, like: FlatTree) -> None:
        return None

    def cost(self, series: Series, step: str, rng: Generator, like: FlatTree, x: Floats) -> Outcome:
        """The mean cost of a rolling-horizon policy on fresh paths.

        At each stage every path solves a sampled tree of its own future, and keeps that stage's decision alone. The
        path's true next outcome is drawn only afterwards, so no decision can anticipate it. All paths are one tree:
        below the decided stages they do not touch, and the solver treats them as a batch.
        """
        program, process, paths = self.program, self.program.process, self.batch_branching[0]
        known, points = [process.root()], Sampler(rng, self.sampling).points
        for stage in range(1, program.stages):
            # One Latin hypercube spans all the paths.
            known.append(process.draw_next(known, paths // known[-1].nodes, partial(points, 1, paths)))
            layers = list(known)
            for children in self.batch_branching[stage:]:
                layers.append(process.draw_next(layers, children, partial(points, layers[-1].nodes, children)))
            tree = assemble(*program.arrays(layers), program.sense)
            name = f"{step}, period {program.period_names[stage]}" if program.stages > 2 else step
            outcome = solve_with_fixed(series, name, tree, stage, x)
            if outcome.status not in SOLVED:
                break
            x = outcome.x[: tree.column_start[tree.stage_start[stage + 1]]]
        return outcome


class FunctionSource(NamedTuple):
    """Gives whole trees only."""

    draw_tree: DrawTree
    sample: Sample
    batch_sample: Sample

    def draw(self, rng: Generator) -> FlatTree:
        return normalized(self.draw_tree(self.sample, rng))[0]

    def why_no_cost(self, like: FlatTree) -> str | None:
        if like.stages <= 2:
            return None
        return (
            "beyond two stages it takes a policy that is simulated on fresh paths, "
            "and a function that draws whole trees cannot continue a given path"
        )

    def cost(self, series: Series, step: str, rng: Generator, like: FlatTree, x: Floats) -> Outcome:
        tree, _ = normalized(self.draw_tree(self.batch_sample, rng))
        check_alike(tree, like, step)
        return solve_with_fixed(series, step, tree, 1, x)


TreeSource = SmpsSource | FunctionSource


def open_source(problem: Any, sample: Sample, batch_size: int | None, sampling: str, max_nodes: int) -> TreeSource:
    """Raises InputError for what cannot be sampled, or not within `max_nodes`."""
    if sample is None:
        raise InputError("an estimate needs a sample size")
    if callable(problem):
        return FunctionSource(problem, sample, batch_size or sample)
    if isinstance(problem, str | os.PathLike):
        problem = load_smps(problem)
    if not isinstance(problem, StochasticProgram):
        raise InputError(
            f"estimate takes a path, what load_smps returns, or a function that draws a tree, "
            f"not a {type(problem).__name__}"
        )
    if problem.stages == 1:
        raise InputError(f"{problem.files[0]} has one stage, so there is nothing to sample")
    size = problem.size(sample)
    check_size(size, max_nodes, str(problem.files[-1]))
    first, *later = (below.nodes // above.nodes for above, below in pairwise(size.stages))
    branching = [batch_size or (max(first, LEAST_PATHS) if later else first), *later]
    batch = replace(problem.size(branching), advice=SMALLER_BATCH_ADVICE + LOOK_AHEAD_ADVICE * bool(later))
    check_size(batch, max_nodes, f"a batch of {branching[0]:,} paths")
    return SmpsSource(problem, sample, branching, sampling, max_nodes)


def check_alike(tree: FlatTree, like: FlatTree, step: str) -> None:
    if len({(each.sense, each.stages, each.lp(0).column_names) for each in (tree, like)}) > 1:
        raise ModelError(f"the tree of {step} differs from the others in its sense, depth or first-stage columns")
