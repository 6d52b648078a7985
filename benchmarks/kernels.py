"""The factor and solve kernels on their own, on one core, to hold against the machine's limits."""

from collections.abc import Iterator
from timeit import repeat
from typing import Any

import numpy as np

from benchmarks.machine import TRIES
from benchmarks.problems import load
from benchmarks.runs import Run
from bqdask.bq import kernels
from bqdask.bq.layout import STEP, SUPERNODE, Layout
from bqdask.model.flattening import flatten
from bqdask.parameters import KKT
from bqdask.plan.compiling import compile_plan
from bqdask.support.arrays import Ints, ranges


def column_heights(layout: Layout) -> Ints:
    sparse = layout.step.view(STEP)["height"].ravel()[: layout.tail]
    dense = layout.supernode.astype(np.int32, order="C").view(SUPERNODE).ravel()[: layout.supernodes]
    return np.concatenate([sparse, ranges(dense["height"] - dense["width"], dense["width"])])


def rates(problem: str) -> Iterator[Run]:
    """Of one partition that holds all but the root. Bytes are the least that must cross the memory bus."""
    tree = flatten(load(problem))
    plan = compile_plan(tree, lambda work: 1)
    forest = plan.parts[0].forest
    diagonal, flops = np.zeros(forest.sizes.vector), 0.0
    for segment in plan.segments(0):
        layout, lanes = plan.programs[segment.batch.group].layout, segment.lanes(diagonal)
        lanes[:, : layout.rows], lanes[:, layout.rows + layout.border :] = 1.0, -1.0
        heights = column_heights(layout).astype(np.float64)
        flops += len(segment.nodes) * float(heights @ (heights + 1))
    factors, u, interfaces = forest.new_factor(), np.zeros(forest.sizes.vector), forest.new_interfaces(1)
    yield Run("running")

    def seconds(kernel: Any, *arguments: Any, downward: bool = False) -> float:
        return min(repeat(lambda: forest.launch(kernel, *arguments, downward=downward), number=1, repeat=TRIES))

    factoring = seconds(kernels.factor, diagonal, KKT.pivot_noise, factors, forest.new_schur_sum([]))
    solving = seconds(kernels.eliminate, factors, u, interfaces) + seconds(
        kernels.substitute, factors, u, interfaces, downward=True
    )
    figures = {
        "Factors, MB": factors.nbytes / 1e6,
        "Factor, GFLOP/s": flops / factoring / 1e9,
        "Factor, GB/s": (factors.nbytes + diagonal.nbytes) / factoring / 1e9,
        "Solve, GB/s": 2 * (factors.nbytes + 2 * u.nbytes) / solving / 1e9,
    }
    yield Run("done", figures=figures)
