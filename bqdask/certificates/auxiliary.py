"""Two tree LPs that always have an optimum, and whose solutions show why a problem has none."""

import numpy as np

from bqdask.groups.arrangement import Arrangement
from bqdask.groups.group import Group
from bqdask.groups.skeleton import skeleton_of
from bqdask.groups.varying import Varying
from bqdask.parameters import CERTIFICATE
from bqdask.support.arrays import Floats
from bqdask.transforms.scaling import find_scale_factors


def elastic_problem(arrangement: Arrangement, is_scaled: bool) -> Arrangement:
    """Minimize the total miss of all rows, each times its scale if `is_scaled`. The duals are a Farkas certificate.

    Every node counts alike, since even one of probability zero has rows to meet. The new columns come last.
    """
    skeleton, stretched = skeleton_of(arrangement.groups), []
    row_scale = (
        find_scale_factors(arrangement.groups, skeleton, 1.0).row if is_scaled else np.ones(skeleton.row_start[-1])
    )
    for number, group in enumerate(arrangement.groups):
        short, over = (np.flatnonzero(np.isfinite(side.base)) for side in (group.row_lower, group.row_upper))
        rows = np.concatenate([short, over])
        zeros, signs = np.zeros(len(rows)), np.where(np.arange(len(rows)) < len(short), 1.0, -1.0)
        lag, row = np.concatenate([group.lag, 0 * rows]), np.concatenate([group.row, rows])
        column = np.concatenate([group.column, group.columns + np.arange(len(rows))])
        order, old = np.lexsort((row, lag)), group.origins
        origins = old._replace(weights=np.ones_like(old.weights), of_column=np.append(old.of_column, old.of_row[rows]))
        stretched.append(
            group.linear()._replace(
                lag=lag[order],
                row=row[order],
                column=column[order],
                values=Varying.join([group.values, Varying(signs)]).take(order),
                c=Varying(np.concatenate([np.zeros(group.columns), row_scale[skeleton.rows(number)][rows]])),
                lower=Varying.join([group.lower, Varying(zeros)]),
                upper=Varying.join([group.upper, Varying(zeros + np.inf)]),
                origins=origins,
            )
        )
    return arrangement._replace(groups=stretched, sign=1.0)


def ray_problem(arrangement: Arrangement) -> Arrangement:
    """Optimize over the directions that no row, bound or curvature ever stops, within a box.

    A penalty on each scaled move keeps out the columns that gain nothing.
    """
    groups, sign = arrangement.groups, arrangement.sign
    scaling = find_scale_factors(groups, skeleton := skeleton_of(groups), 1.0)
    column_scale = scaling.column

    def penalized(group: Group, scale: Floats) -> Varying:
        way = np.isfinite(group.lower.base) * 1.0 - np.isfinite(group.upper.base)
        return Varying.of(group.c.table() + sign * CERTIFICATE.ray_penalty * scaling.objective * way / scale)

    def cone(bound: Varying, open_end: Floats | float) -> Varying:
        return Varying(np.where(np.isfinite(bound.base), 0.0, open_end))

    cones = [
        group._replace(
            c=penalized(group, column_scale[skeleton.columns(number)]),
            lower=cone(group.lower, -column_scale[skeleton.columns(number)]),
            upper=cone(group.upper, column_scale[skeleton.columns(number)]),
            row_lower=cone(group.row_lower, -np.inf),
            row_upper=cone(group.row_upper, np.inf),
        )
        for number, group in enumerate(groups)
    ]
    return arrangement._replace(groups=[_without_curvature(cone) if cone.squares else cone for cone in cones])


def _without_curvature(group: Group) -> Group:
    """In place of the quadratic cost, the rows `Q d = 0`, one for each column that it touches."""
    assert group.squares
    (lags, columns, products), own = group.products, np.flatnonzero(group.squares.magnitude())
    mirrored = np.flatnonzero((lags[0] != lags[1]) | (columns[0] != columns[1]))
    lags, columns = (
        np.hstack([new, old, old[::-1, mirrored]]) for new, old in (([0 * own] * 2, lags), ([own] * 2, columns))
    )
    lines, row = np.unique(lags[0] * (columns.max(initial=0) + 1) + columns[0], return_inverse=True)
    lag, row = np.append(group.lag, lags[1]), np.append(group.row, group.rows + row)
    values = Varying.join([group.values, group.squares.take(own), products, products.take(mirrored)])
    order, zeros = np.lexsort((row, lag)), Varying(np.zeros(len(lines)))
    return group.linear()._replace(
        lag=lag[order],
        row=row[order],
        column=np.append(group.column, columns[1])[order],
        values=values.take(order),
        row_lower=Varying.join([group.row_lower, zeros]),
        row_upper=Varying.join([group.row_upper, zeros]),
        origins=group.origins._replace(of_row=np.append(group.origins.of_row, 0 * lines)),
    )
