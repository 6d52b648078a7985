"""A block's nodes as the interior point method sees them, and the algebra that its passes share."""

from typing import NamedTuple

from bqdask.bq.block import Block
from bqdask.bq.layout import record_type
from bqdask.bq.ldl import subtract_products
from bqdask.ipm.state import DIRECTION_STATS, Iterate
from bqdask.jit import inlined, routine
from bqdask.jit.pointers import Address, Pointer, Record, doubles_at, indices_at, record_at, records
from bqdask.jit.simd import Lanes, Vector, between, lanes_at, largest, maximum, total, width_of
from bqdask.parameters import STOPPING
from bqdask.plan.form import FORM, PRODUCT

Pair = tuple[Vector, Vector]
OFFSET = record_type(["at"])


class Forms(NamedTuple):
    """The addresses of a part's `forms`, `pair_at` and `weight_at`."""

    records: Address
    indices: Address
    numbers: Address
    pair_at: Address
    weight_at: Address


class DirectionOutputs(NamedTuple):
    """Where a pass that finishes a direction adds up what it finds."""

    stats: Address
    interfaces: Address
    size_interfaces: Address


class NodeVectors(NamedTuple):
    """Arrays over pairs are indexed by the position of the pair's s."""

    form: Record  # FORM
    v: Lanes
    z: Lanes
    origin: Pointer  # by position
    weight: Lanes  # this and the next two by origin
    probability: Lanes
    least_weight: Lanes
    target: Lanes  # b, c and the bounds' values, by position
    column: Pointer  # of each explicit bound
    sign: Pointer
    unit: Pointer
    product: Record  # PRODUCT
    pair_at: int  # where position 0 would be in an array over pairs


@routine
def open_nodes(block: Block, forms: Forms, iterate: Iterate) -> NodeVectors:
    form, data, size = record_at(forms.records, block.at.group, FORM), block.data, block.layout.size
    pair_at = record_at(forms.pair_at, block.number, OFFSET).at - form.signed * width_of(data)
    return NodeVectors(
        form,
        lanes_at(iterate.v, block.at.vector, data),
        lanes_at(iterate.z, pair_at, data),
        indices_at(forms.indices, form.origin),
        lanes_at(iterate.weight, record_at(forms.weight_at, block.number, OFFSET).at, data),
        data + form.probability,
        data + (form.probability + 2 * form.origins),
        data + form.target,
        indices_at(forms.indices, form.bound_column - size),
        doubles_at(forms.numbers, form.bound_sign - size),
        doubles_at(forms.numbers, form.unit),
        records(indices_at(forms.indices, form.product), PRODUCT),
        pair_at,
    )


@routine
def find_residuals(
    block: Block, nodes: NodeVectors, v: Lanes, residual: Lanes, size: Lanes, interfaces: Address, sizes: Address
) -> Vector:
    """`b - A x` at the rows and `p (c + Q x) - A'y` at the columns, with the summands' total size. Returns `p x'Qx`."""
    p, origin, target = nodes.probability, nodes.origin, nodes.target
    for i in range(block.layout.rows):
        residual[i], size[i] = target[i], 0.0
    for j in range(block.layout.rows, block.layout.size):
        residual[j], size[j] = p[origin[j]] * target[j], 0.0
    curvature = _add_slopes(block, nodes, v, residual, size)
    subtract_products(block, v, residual, size, interfaces, sizes)
    return curvature


@inlined
def _add_slopes(block: Block, nodes: NodeVectors, v: Lanes, residual: Lanes, size: Lanes) -> Vector:
    form, p, origin, end = nodes.form, nodes.probability, nodes.origin, block.layout.size
    square, value, curvature = block.data + form.square, block.data + form.product_value, 0.0 * p[0]
    for j in range(end - form.squares, end):
        slope = p[origin[j]] * square[j] * v[j]
        residual[j] += slope
        size[j] += abs(slope)
        curvature += slope * v[j]
    for k in range(form.products):
        i, j = nodes.product[k].one, nodes.product[k].other
        entry = p[origin[i]] * value[k] * (0.5 if i == j else 1.0)
        along_i, along_j = entry * v[j], entry * v[i]
        residual[i] += along_i
        size[i] += abs(along_i)
        residual[j] += along_j
        size[j] += abs(along_j)
        curvature += 2.0 * along_i * v[i]
    return curvature


@routine
def relative_errors(block: Block, nodes: NodeVectors, z: Lanes, residual: Lanes, size: Lanes, rest: Lanes) -> Pair:
    """The largest relative primal and dual residual. `rest` gets the columns' residuals, and may be `residual`."""
    layout, form, target, unit = block.layout, nodes.form, nodes.target, nodes.unit
    primal = dual = 0.0
    for i in range(layout.rows):
        primal = maximum(primal, abs(residual[i]) / (unit[i] + abs(target[i]) + STOPPING.flow_share * size[i]))
    for j in range(form.free, layout.size):
        rest[j] = residual[j] - z[j] if j >= form.signed else residual[j]
    for k in range(layout.size, layout.length):
        rest[nodes.column[k]] -= nodes.sign[k] * z[k]
        size[nodes.column[k]] += abs(z[k])
    for j in range(form.free, layout.size):
        data = nodes.least_weight[nodes.origin[j]] * unit[j] + abs(nodes.probability[nodes.origin[j]] * target[j])
        dual = maximum(dual, abs(rest[j]) / (data + STOPPING.flow_share * size[j]))
    return primal, dual


@routine
def check_direction(block: Block, nodes: NodeVectors, dv: Lanes, dz: Lanes, checks: DirectionOutputs) -> None:
    """Measure the residuals that a whole step would leave."""
    length = block.layout.length
    whole, residual, size = block.work, block.work + length, block.work + 2 * length
    for i in range(block.layout.size):
        whole[i] = nodes.v[i] + dv[i]
    find_residuals(block, nodes, whole, residual, size, checks.interfaces, checks.size_interfaces)
    for k in range(nodes.form.signed, length):
        whole[k] = nodes.z[k] + dz[k]
    primal, dual = relative_errors(block, nodes, whole, residual, size, residual)
    live, sums = between(0, block.at.nodes, dv), record_at(checks.stats, 0, DIRECTION_STATS)
    by_rows = by_columns = 0.0
    for i in range(block.layout.rows):
        by_rows += residual[i] * nodes.v[i]
    for j in range(nodes.form.free, block.layout.size):
        by_columns += residual[j] * nodes.v[j]
    sums.primal_gap_error += total(live, by_rows)
    sums.dual_gap_error += total(live, by_columns)
    sums.max_primal_error = maximum(sums.max_primal_error, largest(live, primal))
    sums.max_dual_error = maximum(sums.max_dual_error, largest(live, dual))


@routine
def complete_direction(block: Block, nodes: NodeVectors, change: Lanes, dv: Lanes, dz: Lanes, stats: Address) -> None:
    """From dx, find ds and dz such that `z ds + s dz = change`, as in (11), and do the ratio test."""
    v, z, target, column, sign = nodes.v, nodes.z, nodes.target, nodes.column, nodes.sign
    for k in range(block.layout.size, block.layout.length):
        dv[k] = sign[k] * dv[column[k]] + (sign[k] * v[column[k]] - target[k] - v[k])
    z_ds = s_dz = ds_dz = abs_ds_dz = s_fall = z_fall = 0.0
    for k in range(nodes.form.signed, block.layout.length):
        inverse = 1.0 / (v[k] * z[k])
        by_s = z[k] * dv[k]
        by_z = change[k] - by_s
        dz[k] = by_z * z[k] * inverse
        z_ds += by_s
        s_dz += by_z
        ds_dz += dv[k] * dz[k]
        abs_ds_dz += abs(dv[k] * dz[k])
        s_fall, z_fall = maximum(s_fall, -by_s * inverse), maximum(z_fall, -by_z * inverse)
    live, sums = between(0, block.at.nodes, v), record_at(stats, 0, DIRECTION_STATS)
    sums.z_ds += total(live, z_ds)
    sums.s_dz += total(live, s_dz)
    sums.ds_dz += total(live, ds_dz)
    sums.abs_ds_dz += total(live, abs_ds_dz)
    sums.max_s_fall = max(sums.max_s_fall, largest(live, s_fall))
    sums.max_z_fall = max(sums.max_z_fall, largest(live, z_fall))


@routine
def fold_pairs(block: Block, nodes: NodeVectors, u: Lanes) -> None:
    """Move the explicit bounds' share of a right-hand side onto their columns."""
    for k in range(block.layout.size, block.layout.length):
        u[nodes.column[k]] += nodes.sign[k] * u[k]
