"""Mehrotra's starting point.

It has the size of the typical right-hand side and cost, since far bounds and huge penalties mostly stand for "never".
If they do bind, growth steps take the iterates there: see `ipm.rules`.
"""

from __future__ import annotations

from typing import Any

from bqdask.bq.tasks import Runner
from bqdask.ipm.rules import NO_STEP
from bqdask.ipm.state import DirectionStats, KktSettings, Measures, Step
from bqdask.ipm.sweeps import Advance, EliminateCosts, Initialize, Project


def starting_step(runner: Runner, settings: KktSettings) -> tuple[Step, tuple[Any, ...]]:
    """The step that leads there, and the iterate and direction that it applies to."""
    settings = settings._replace(bound_delta=settings.delta)
    _, initial, costs = runner.run(Initialize())
    measures, initial, factored = runner.run(Advance(NO_STEP, settings), initial)
    _, costs = runner.run(EliminateCosts(), factored, costs)
    stats, direction = runner.run(Project(), initial, factored, costs)
    return _first_step(measures, stats), (initial, direction)


def _first_step(initial: Measures, stats: DirectionStats) -> Step:
    """To the least-squares points, and from there into the interior by Mehrotra's two shifts."""
    sz = initial.complementarity or 1.0
    # The small extra keeps a point interior that would otherwise just touch the boundary.
    s_growth, z_growth = (max(1.0, 1.5 * fall - 0.5) + 0.01 for fall in (stats.max_s_fall, stats.max_z_fall))
    product = s_growth * z_growth * sz + z_growth * stats.z_ds + s_growth * stats.s_dz + stats.ds_dz
    s_shift, z_shift = product / (z_growth * sz + stats.s_dz), product / (s_growth * sz + stats.z_ds)
    return Step(1.0, 1.0, s_growth + s_shift / 2, z_growth + z_shift / 2)
