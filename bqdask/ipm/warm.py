"""A start from an earlier solution.

That lies on its bounds, where the method cannot move. So it is lifted onto the central path, the higher the worse it
fits the new problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bqdask.bq.tasks import Runner
from bqdask.ipm.state import InteriorShift, Iterate
from bqdask.ipm.sweeps import Lift
from bqdask.ipm.termination import Units
from bqdask.parameters import START
from bqdask.plan.plan import Plan
from bqdask.support.arrays import Floats

# To measure the misfit, the pairs are left as they are.
UNLIFTED = InteriorShift(1e-100, 1e-100)


class Guess(NamedTuple):
    """In the user's units and the extensive form's order. NaN where nothing is known."""

    x: Floats
    duals: Floats


def warm_start(runner: Runner, plan: Plan, units: Units, guess: Guess) -> Any:
    """A handle for the iterate."""
    raw = runner.put(_InLanes(plan, guess))  # type: ignore[arg-type]
    measures, raw, residuals = runner.run(Lift(UNLIFTED), raw)
    from_residuals = measures.primal_objective - measures.dual_objective - measures.complementarity
    misfit = measures.complementarity + abs(from_residuals)
    mu = max(START.objective_share * units.gap_scale(measures), START.misfit_share * misfit) / (measures.weight or 1.0)
    # What is new has no duals to price its misfit. A cold start has a mu of 1.
    height = max(mu, float(np.isnan(guess.x).mean())) ** 0.5
    return runner.run(Lift(InteriorShift(height * START.skew, height / START.skew)), raw, residuals)[1]


class _InLanes(Sequence[Iterate]):
    """Each part's own x and y, scaled, and made only when it is asked for."""

    def __init__(self, plan: Plan, guess: Guess) -> None:
        self._plan, self._guess = plan, guess

    def __len__(self) -> int:
        return len(self._plan.parts)

    def __getitem__(self, part: Any) -> Any:
        plan, scaling, arrangement = self._plan, self._plan.scaling, self._plan.arrangement
        v = np.zeros(plan.parts[part].forest.sizes.vector)
        for batch in plan.batches[part]:
            standard, rows = plan.programs[batch.group].standard, plan.reductions[batch.group].rows
            nodes, columns = plan.groups[batch.group].nodes[batch.members], np.arange(len(standard.position))
            x = self._guess.x[arrangement.columns.places(nodes, columns)]
            x /= scaling.column[plan.skeleton.columns(batch.group)]
            y = self._guess.duals[arrangement.rows.places(nodes, rows)]
            y /= scaling.row[plan.skeleton.rows(batch.group)][rows] * scaling.objective
            table = np.zeros((len(nodes), standard.size))
            table[:, standard.position] = _tamed(x, scaling.largest_bound)
            table[:, : len(rows)] = _tamed(y, scaling.largest_cost)
            batch.store(plan.lanes(part, batch, v), 0, table)
        return Iterate(v, np.zeros(0), np.zeros(0))


def _tamed(values: Floats, largest: float) -> Floats:
    most = START.warm_headroom * max(largest, 1.0)
    return np.nan_to_num(values.clip(-most, most))
