"""The cost of a rolling-horizon policy on fresh paths of an SMPS problem.

At each stage every path solves a sampled tree of its own future, and keeps that stage's decision alone. The
path's true next outcome is drawn only afterwards, so no decision can anticipate it. All paths are one tree:
below the decided stages they do not touch, and the solver treats them as a batch.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from bqdask.analysis.fixing import Outcome, solve_with_fixed
from bqdask.analysis.series import SOLVED, Series
from bqdask.analysis.trees import assemble, pick
from bqdask.formats.smps.process import Layer
from bqdask.formats.smps.program import StochasticProgram
from bqdask.formats.smps.sampling import Sampler
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, offsets


def simulate(
    series: Series,
    step: str,
    program: StochasticProgram,
    first_stage: Floats,
    branching: list[int],
    sampler: Sampler,
) -> Outcome:
    """The mean cost of `branching[0]` paths. The look-ahead from stage t branches as `branching[t:]`."""
    process, paths = program.process, branching[0]
    known, decided = [process.root()], first_stage
    for stage in range(1, program.stages):
        # One Latin hypercube spans all the paths.
        known.append(process.draw_next(known, paths // known[-1].nodes, partial(sampler.points, 1, paths)))
        layers = list(known)
        for children in branching[stage:]:
            draw = partial(sampler.points, layers[-1].nodes, children)
            layers.append(process.draw_next(layers, children, draw))
        tree = _tree(program, layers)
        name = f"{step}, period {program.period_names[stage]}" if program.stages > 2 else step
        outcome = solve_with_fixed(series, name, tree, stage, decided)
        if outcome.status not in SOLVED:
            break
        decided = outcome.x[: tree.column_start[tree.stage_start[stage + 1]]]
    return outcome


def _tree(program: StochasticProgram, layers: list[Layer]) -> FlatTree:
    lps = []
    for stage, template in enumerate(program.templates):
        values, outcome = program.process.data(layers, stage)
        lps += pick(template.stamp(values), outcome)
    starts = offsets([layer.nodes for layer in layers])
    parents = (start + layer.parent for start, layer in zip(starts, layers[1:], strict=False))
    conditional = np.concatenate([layer.conditional for layer in layers])
    return assemble(np.concatenate([[-1], *parents]), conditional, lps, program.sense)
