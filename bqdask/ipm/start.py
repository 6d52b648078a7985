"""Where the method starts, and how it notices that the solution is far larger than that.

The start must be about as large as the solution. It has the size of the typical right-hand side and cost, since far
bounds and huge penalties mostly stand for "never". If they do bind, the iterates run toward them within a few steps.
"""

from __future__ import annotations

from typing import Any

from bqdask.bq.tasks import Runner
from bqdask.ipm.newton import MeasuredIterate
from bqdask.ipm.rules import NO_STEP
from bqdask.ipm.state import DirectionStats, KktSettings, Measures, Scale, Step
from bqdask.ipm.sweeps import Advance, EliminateCosts, Initialize, Project
from bqdask.ipm.termination import Units
from bqdask.parameters import START


def starting_step(runner: Runner, settings: KktSettings, scale: Scale) -> tuple[Step, tuple[Any, ...]]:
    """Mehrotra's, from a centered point of this scale."""
    ratio = scale.dual / scale.primal
    delta = settings.delta / ratio
    settings = settings._replace(rho=settings.rho * ratio, delta=delta, bound_delta=delta, weight_decay=1.0)
    _, initial, costs = runner.run(Initialize(scale))
    measures, initial, factored = runner.run(Advance(NO_STEP, settings), initial)
    _, costs = runner.run(EliminateCosts(), factored, costs)
    stats, direction = runner.run(Project(), initial, factored, costs)
    return _first_step(measures, stats), (initial, direction)


def outgrown(scale: Scale, point: MeasuredIterate, units: Units, headroom: float) -> Scale | None:
    """A larger scale, if the iterates ask for one and the data, times `headroom`, can explain it."""
    measures = point.measures
    primal, dual = measures.primal_objective, measures.dual_objective
    is_jammed = point.errors.gap > START.telling_gap and 0 < point.step.shorter < START.jammed_step
    if not (is_jammed and dual - primal > START.crossing * measures.complementarity > 0):
        return None
    product = START.largest_leap * max((dual - primal) / measures.weight, scale.primal * scale.dual)
    if abs(primal) > abs(dual):
        larger = scale._replace(primal=min(product / scale.dual, headroom * units.largest_bound))
    else:
        larger = scale._replace(dual=min(product / scale.primal, headroom * units.largest_cost))
    return larger if larger.primal * larger.dual > START.least_leap * scale.primal * scale.dual else None


def _first_step(initial: Measures, stats: DirectionStats) -> Step:
    """To the least-squares points, and from there into the interior by Mehrotra's two shifts."""
    sz = initial.complementarity or 1.0
    # The small extra keeps a point interior that would otherwise just touch the boundary.
    s_growth, z_growth = (max(1.0, 1.5 * fall - 0.5) + 0.01 for fall in (stats.max_s_fall, stats.max_z_fall))
    product = s_growth * z_growth * sz + z_growth * stats.z_ds + s_growth * stats.s_dz + stats.ds_dz
    s_shift, z_shift = product / (z_growth * sz + stats.s_dz), product / (s_growth * sz + stats.z_ds)
    return Step(1.0, 1.0, s_growth + s_shift / 2, z_growth + z_shift / 2)
