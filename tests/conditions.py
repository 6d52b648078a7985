"""Direct checks of an optimum, a Farkas certificate or a ray on the extensive form.

Each returns a list of faults in words, which is empty when all is well. None trusts any solver.
"""

from typing import NamedTuple

import numpy as np

import bqdask

# A hundred times the solver's default: these measures go row by row, and so are stricter than norms.
TOLERANCE = 1e-6
# A certificate that is not quite exact still rules out every solution up to this many units in size.
REACH = 1e4
# A sum that is smaller than this share of its terms may be rounding alone.
ROUNDING = 1e-12


class Units(NamedTuple):
    """The size of a typical value of each row and column. Certificates are judged in these units."""

    rows: np.ndarray | float = 1.0
    columns: np.ndarray | float = 1.0


UNSCALED = Units()


def result_faults(tree, result, units=UNSCALED):
    """Whatever a Result's status claims and its numbers do not prove."""
    form = bqdask.extensive_form(tree)
    if result.status == "optimal":
        point = result.x.flat, result.duals.flat, result.reduced_costs.flat
        return optimality_faults(form, *point, result.objective)
    if result.status == "infeasible":
        return farkas_faults(form, result.certificate.y.flat, units, result.certificate.margin)
    if result.status == "unbounded":
        ray, slope = result.certificate.ray.flat, result.certificate.slope
        return feasibility_faults(form, result.x.flat) + ray_faults(form, ray, units, slope)
    return [f"the status {result.status} proves nothing"]


def feasibility_faults(form, x):
    rows, columns = _sides(form)
    row_miss = rows.miss(form.A @ x) / (1 + abs(form.A) @ abs(x))
    return rows.faults("primal residual", row_miss) + columns.faults("bound", columns.miss(x) / (1 + abs(x)))


def optimality_faults(form, x, duals, reduced_costs, objective):
    """The conditions (4) of the paper. Dual quantities count per unit of their node's probability."""
    rows, columns = _sides(form)
    sign, magnitudes = form.tree.sign, abs(form.A)
    slopes = form.Q @ x
    c, y, z = sign * (form.c + slopes), rows.admissible(sign * duals), columns.admissible(sign * reduced_costs)
    faults = feasibility_faults(form, x)

    dual_size = columns.weight + abs(form.c) + abs(form.Q) @ abs(x) + abs(y) @ magnitudes
    faults += rows.faults("dual sign", abs(sign * duals - y) / (rows.weight + rows.node_sums(abs(y))[rows.node]))
    faults += columns.faults("reduced cost sign", abs(sign * reduced_costs - z) / dual_size)
    faults += columns.faults("dual residual", abs(c - y @ form.A - z) / dual_size)

    primal = (form.c + slopes / 2) @ x + form.constant
    node_size = _weights(form.tree) * (1 + abs(primal)) + columns.node_sums(abs(c * x))
    for side, multiplier, value, size in (rows, y, form.A @ x, magnitudes @ abs(x)), (columns, z, x, abs(x)):
        # A rare node that binds its parent has a large multiplier, on a slack that is as good as zero.
        slack = np.maximum(abs(value - side.pressed(multiplier)) - TOLERANCE * (1 + size), 0)
        faults += side.faults("complementarity", abs(multiplier) * slack / node_size[side.node])

    dual = sign * (y @ rows.pressed(y) + z @ columns.pressed(z)) - slopes @ x / 2 + form.constant
    for name, value in ("dual objective", dual), ("reported objective", objective):
        if not abs(value - primal) <= TOLERANCE * (1 + abs(primal)):
            faults.append(f"the {name} is {value:.12g}, but x costs {primal:.12g}")
    return faults


def farkas_faults(form, y, units=UNSCALED, reported_margin=None):
    """See `Infeasibility`. The weights' signs do not depend on the sense."""
    rows, columns = _sides(form)
    z = -(y @ form.A)
    kept_y, kept_z = rows.admissible(y), columns.admissible(z)
    terms = np.concatenate([kept_y * rows.pressed(kept_y), kept_z * columns.pressed(kept_z)])
    margin = terms.sum()
    if not margin > ROUNDING * abs(terms).sum():
        return [f"the Farkas margin is {margin:.3g}"]
    column_leak = np.maximum(abs(z - kept_z) - ROUNDING * (abs(y) @ abs(form.A)), 0)
    faults = rows.faults("weight on no bound", abs(y - kept_y) * units.rows / margin, 1 / REACH)
    faults += columns.faults("A'y on no bound", column_leak * units.columns / margin, 1 / REACH)
    if reported_margin is not None and not np.isclose(reported_margin, margin, rtol=1 / REACH, atol=0):
        faults.append(f"the reported margin is {reported_margin:.6g}, but y gives {margin:.6g}")
    return faults


def ray_faults(form, ray, units=UNSCALED, reported_slope=None):
    """See `Unboundedness`. What the ray misses must be small beside both its length and its gain."""
    rows, columns = _sides(form)
    slope = form.c @ ray
    gain = -form.tree.sign * slope
    if not gain > ROUNDING * (abs(form.c) @ abs(ray)):
        return [f"the ray does not improve the objective: its slope is {slope:.3g}"]
    length, faults = abs(ray / units.columns).max(), []
    rounding = ROUNDING * (abs(form.A) @ abs(ray))
    for side, move, noise, unit in (
        (rows, form.A @ ray, rounding, units.rows),
        (columns, ray, 0, units.columns),
    ):
        stopped = np.isfinite(np.where(move > 0, side.upper, side.lower))
        leak = stopped * np.maximum(abs(move) - noise, 0) / unit
        faults += side.faults("ray meets a bound", leak / length)
        faults += side.faults("ray gains by crossing a bound", leak * side.weight / gain, 1 / REACH)
    curvature = np.maximum(abs(form.Q @ ray) - ROUNDING * (abs(form.Q) @ abs(ray)), 0)
    faults += columns.faults("ray meets curvature", curvature * units.columns / gain, 1 / REACH)
    if reported_slope is not None and not np.isclose(reported_slope, slope, rtol=1 / REACH, atol=0):
        faults.append(f"the reported slope is {reported_slope:.6g}, but the ray gives {slope:.6g}")
    return faults


class _Side:
    """The rows or the columns, with their bounds and nodes."""

    def __init__(self, kind, tree, start, lower, upper):
        self.kind, self.tree, self.start, self.lower, self.upper = kind, tree, start, lower, upper
        self.node = np.arange(len(tree.nodes)).repeat(np.diff(start))
        self.weight = _weights(tree)[self.node]

    def miss(self, value):
        return np.maximum(np.maximum(self.lower - value, value - self.upper), 0)

    def admissible(self, multiplier):
        """The multipliers, without those that press on an infinite bound."""
        return np.where(np.isinf(self.pressed(multiplier)), 0, multiplier)

    def pressed(self, multiplier):
        """The bound that each multiplier of a minimization presses on, or 0."""
        return np.where(multiplier > 0, self.lower, np.where(multiplier < 0, self.upper, 0))

    def node_sums(self, values):
        return np.bincount(self.node, values, len(self.tree.nodes))

    def faults(self, name, errors, limit=TOLERANCE):
        if np.all(errors <= limit):
            return []
        worst = np.argmax(errors)  # or the first NaN
        node = self.node[worst]
        place = f"node {self.tree.nodes[node]!r} (probability {self.tree.probability[node]:.2g})"
        return [f"{name}: {errors[worst]:.2g} at {place}, {self.kind} {worst - self.start[node]}"]


def _sides(form):
    tree = form.tree
    return (
        _Side("row", tree, tree.row_start, form.row_lower, form.row_upper),
        _Side("column", tree, tree.column_start, form.lower, form.upper),
    )


def _weights(tree):
    """Probabilities. An impossible node has no optimum of its own, but must not disturb its parent's."""
    weights = tree.probability.copy()
    for node in np.flatnonzero(weights == 0):
        weights[node] = weights[tree.parent[node]]
    return weights


def noise_share(values):
    """Of the values that are not zero, but under 1e-7 of the largest."""
    sizes = abs(values)
    return np.mean((sizes > 0) & (sizes < 1e-7 * sizes.max()))
