"""Verifying, on the user's own data, that a problem is infeasible or unbounded."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bqdask.model.extensive import joined
from bqdask.model.validation import INFINITE_BOUND
from bqdask.model.whole_quadratic import joined_quadratic
from bqdask.parameters import CERTIFICATE, STOPPING
from bqdask.plan.arrangement import Arrangement, Lines
from bqdask.plan.presolve import unreduced
from bqdask.plan.scaling import find_scaling, residual_unit
from bqdask.plan.skeleton import skeleton_of
from bqdask.result.records import Infeasibility, Unboundedness, Violation
from bqdask.result.values import NodeValues
from bqdask.support.arrays import Floats, Ints, ranges

ENTRIES_AT_A_TIME = 1 << 20
COLUMNS_SHOWN = 10


class Judge:
    """Holds the problem's vectors in the extensive form's order, and multiplies by its matrix group by group."""

    def __init__(self, arrangement: Arrangement) -> None:
        self.arrangement, self.tree = arrangement, arrangement.given
        tree, groups = arrangement.given, arrangement.groups
        self._skeleton = skeleton_of(groups)
        self.scaling = find_scaling(groups, list(map(unreduced, groups)), self._skeleton)
        self.lower, self.upper, self.row_lower, self.row_upper = (
            np.where(abs(bound) < INFINITE_BOUND, bound, np.copysign(np.inf, bound))
            for bound in (joined(tree, name) for name in ("lower", "upper", "row_lower", "row_upper"))
        )
        self.row_scale = self.for_all_rows(self.scaling.row)
        self.column_scale = self._for_all(self.scaling.column, self._skeleton.column_start, arrangement.columns)
        self.row_unit = residual_unit(self.row_scale) / self.row_scale

    def for_all_rows(self, values: Floats) -> Floats:
        """From the skeleton's rows to the extensive form's."""
        return self._for_all(values, self._skeleton.row_start, self.arrangement.rows)

    def misses(self, x: Floats) -> tuple[Floats, Floats]:
        """By how much each row falls short of its bounds, and that relative as in `primal_residual`."""
        activity, size = self._multiply(x)
        nearest = np.clip(activity, self.row_lower, self.row_upper)
        return nearest - activity, abs(nearest - activity) / (self.row_unit + abs(nearest) + STOPPING.flow_share * size)

    def infeasibility(self, x: Floats, duals: Floats, costs: Floats, tolerance: float) -> Infeasibility | None:
        """From a solution of the elastic problem, in which missing each row had these costs."""
        duals = np.where(np.isfinite(np.where(duals > 0, self.row_lower, self.row_upper)), duals, 0.0)
        for y in _cleaned(duals, self.row_scale):
            g, size = self._multiply(y, transposed=True)
            asked = y * np.where(y > 0, self.row_lower, np.where(y < 0, self.row_upper, 0.0))
            bound = np.where(g > 0, self.upper, self.lower)
            stray, bound = abs(g) * np.isinf(bound), np.where(np.isinf(bound), 0.0, bound)
            margin = float(asked.sum() - (g * bound).sum())
            cancelled = float(abs(asked).sum() + abs(g * bound).sum())
            beyond_doubt = margin > tolerance / CERTIFICATE.safety * (abs(y) * self.row_unit).sum()
            if beyond_doubt and _proves(margin, cancelled, stray, size, self.column_scale):
                misses, relative = self.misses(x)
                # A row that must be missed has a dual as large as its cost. Any other miss is the solver's noise.
                missed = (relative > tolerance) & (
                    abs(misses) * self.row_scale > CERTIFICATE.safety * (1 - abs(duals) / costs)
                )
                rows = np.flatnonzero(missed if missed.any() else relative == relative.max())
                violations = map(Violation._make, self._named(misses, rows, self.tree.row_start, "row_names"))
                return Infeasibility(NodeValues(self.tree, self.tree.row_start, y), margin, list(violations))
        return None

    def unboundedness(self, direction: Floats) -> Unboundedness | None:
        """From a solution of the ray problem. The caller knows a feasible point."""
        tree = self.tree
        costs = joined(tree, "c") * tree.probability.repeat(np.diff(tree.column_start))
        direction = np.where(np.isinf(np.where(direction > 0, self.upper, self.lower)), direction, 0.0)
        Q, typical = joined_quadratic(tree), np.append(self.row_scale * self.scaling.objective, self.column_scale)
        for ray in _cleaned(direction, self.column_scale):
            activity, size = self._multiply(ray)
            stray = abs(activity) * np.isfinite(np.where(activity > 0, self.row_upper, self.row_lower))
            gain = -tree.sign * float((costs * ray).sum())
            stray, size = np.append(stray, abs(Q @ ray)), np.append(size, abs(Q) @ abs(ray))
            if _proves(gain, abs(costs * ray).sum(), stray, size, typical):
                largest = np.argsort(-abs(ray), kind="stable")[: min(COLUMNS_SHOWN, np.count_nonzero(ray))]
                columns = self._named(ray, largest, tree.column_start, "column_names")
                return Unboundedness(NodeValues(tree, tree.column_start, ray), -tree.sign * gain, columns)
        return None

    def _for_all(self, values: Floats, group_start: Ints, lines: Lines) -> Floats:
        group_of = np.empty(len(lines.start) - 1, np.int64)
        for number, group in enumerate(self.arrangement.groups):
            group_of[group.nodes] = number
        return lines.in_given_order(values[ranges(group_start[group_of], np.diff(lines.start))])

    def _named(self, values: Floats, places: Ints, start: Ints, names: str) -> list[tuple[object, str, float]]:
        places = places[np.argsort(-abs(values[places]), kind="stable")]
        nodes = start.searchsorted(places, "right") - 1
        return [
            (self.tree.nodes[node], getattr(self.tree.lp(node), names)[within], value)
            for node, within, value in zip(
                nodes.tolist(), (places - start[nodes]).tolist(), values[places].tolist(), strict=True
            )
        ]

    def _multiply(self, vector: Floats, transposed: bool = False) -> tuple[Floats, Floats]:
        """The product, and the sum of its terms' magnitudes."""
        product, size = np.zeros((2, self.tree.columns if transposed else self.tree.rows))
        for rows, columns, values in self._entries():
            terms = (values * vector[rows if transposed else columns]).ravel()
            places = (columns if transposed else rows).ravel()
            np.add.at(product, places, terms)
            np.add.at(size, places, abs(terms))
        return product, size

    def _entries(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Each as (node, entry)."""
        arrangement = self.arrangement
        for group in (group for group in arrangement.groups if len(group.row)):
            stride = max(ENTRIES_AT_A_TIME // len(group.row), 1)
            for first in range(0, len(group.nodes), stride):
                members = slice(first, first + stride)
                yield arrangement.rows.places(group.nodes[members], group.row), *arrangement.matrices(group, members)


def _proves(margin: float, cancelled: float, stray: Floats, size: Floats, typical: Floats) -> bool:
    """`stray` is what the certificate leaves on sides that have no bound, out of terms of this `size`.

    It may be rounding in each place. Or it may be so small in all that only a solution 1 / exactness times the
    `typical` size could escape the proof.
    """
    if not margin > CERTIFICATE.least_margin * cancelled:
        return False
    allowed = min(CERTIFICATE.exactness, margin / cancelled / CERTIFICATE.safety)
    return bool((stray <= allowed * size).all() or (stray * typical).sum() <= CERTIFICATE.exactness * margin)


def _cleaned(vector: Floats, scale: Floats) -> Iterator[Floats]:
    """Without its noise, and with a largest entry of 1."""
    sizes = abs(vector) / scale
    if np.isfinite(sizes).all() and sizes.any():
        for level in CERTIFICATE.noise_levels:
            cleaned = np.where(sizes > level * sizes.max(), vector, 0.0)
            yield cleaned / abs(cleaned).max()
