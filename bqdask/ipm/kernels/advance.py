"""The pass that Findy makes: step, measure, factor, and start the predictor on its way up."""

from typing import NamedTuple

from bqdask.bq.block import Block, open_block
from bqdask.bq.forest import Frame
from bqdask.bq.lanes import Lanes, between, lanes_at, largest, maximum, minimum, multiply_add, total, where
from bqdask.bq.ldl import eliminate_block, factor_block
from bqdask.bq.pointers import Address, record_at
from bqdask.ipm.kernels.nodes import Forms, Nodes, find_residuals, open_nodes
from bqdask.ipm.state import MEASURES, Direction, Iterate, Settings, Step
from bqdask.jit import kernel, routine

# A residual is measured against its data plus this share of the terms that cancel in it. Without any, large
# flows could not meet a tolerance; with all, a diverging point would hide its violations.
TERM_SHARE = 1e-3


class Arrays(NamedTuple):
    factors: Address
    inboxes: Address
    u: Address  # the predictor's right-hand side, eliminated
    ports: Address  # for u
    residual_ports: Address
    size_ports: Address
    measures: Address


@kernel
def advance(
    frame: Frame,
    lanes: tuple[int, ...],
    forms: Forms,
    old: Iterate,
    direction: Direction,
    step: Step,
    new: Iterate,
    settings: Settings,
    out: Arrays,
) -> None:
    for turn in range(frame.turns):
        block = open_block(frame, lanes, turn)
        before, nodes = open_nodes(block, forms, old), open_nodes(block, forms, new)
        dv, dz = lanes_at(direction.v, block.at.vector, lanes), lanes_at(direction.z, nodes.pair_at, lanes)
        _take_step(block, before, dv, dz, step, settings.weight_decay, nodes)

        u, size = lanes_at(out.u, block.at.vector, lanes), block.work
        find_residuals(block, nodes, nodes.v, u, size, out.residual_ports, out.size_ports)
        _measure(block, nodes, u, size, settings.objective, out.measures)
        diagonal = block.work
        _linearize(block, nodes, settings, diagonal, u)
        factor_block(block, diagonal, out.factors, out.inboxes)
        eliminate_block(block, out.factors, u, out.ports)


@routine
def _take_step(block: Block, old: Nodes, dv: Lanes, dz: Lanes, step: Step, decay: float, new: Nodes) -> None:
    """(7). A border takes the very steps that its columns take, so it stays an exact copy."""
    layout, form = block.layout, old.form
    rows, signed = layout.rows, form.signed
    live = between(0, block.at.nodes, dv)
    primal, dual = where(live, step.primal, 0.0), where(live, step.dual, 0.0)
    largest_y = 0.0
    for i in range(rows):
        new.v[i] = old.v[i] + dual * dv[i]
        largest_y = maximum(largest_y, abs(new.v[i]))
    for j in range(rows, layout.length):
        growth = step.s_growth if j >= signed or j < rows + form.signed_border else 1.0
        new.v[j] = multiply_add(primal, dv[j], growth * old.v[j])
    for k in range(signed, layout.length):
        new.z[k] = step.z_growth * old.z[k] + dual * dz[k]
    # A rare node's weight follows its duals down to its probability.
    least = maximum(block.data[form.probability + 2], decay * old.weight[0])
    new.weight[0] = maximum(least, minimum(old.weight[0], largest_y))


@routine
def _measure(block: Block, nodes: Nodes, residual: Lanes, size: Lanes, objective: float, measures: Address) -> None:
    """The residuals (9) and the objectives."""
    layout, form, v, z, target, unit = block.layout, nodes.form, nodes.v, nodes.z, nodes.target, nodes.unit
    p, least_weight = block.data[form.probability], block.data[form.probability + 2]
    primal = dual = gap = pair_gap = turnover = primal_error = dual_error = 0.0

    for i in range(layout.rows):
        primal_error = maximum(primal_error, abs(residual[i]) / (unit[i] + abs(target[i]) + TERM_SHARE * size[i]))
        dual += target[i] * v[i]
        turnover += abs(v[i]) * size[i]
    for j in range(layout.rows + layout.border, form.free):
        primal += p * target[j] * v[j]
        dual += residual[j] * v[j]

    rest = block.work + layout.length  # of the reduced cost, after the bounds' z
    for j in range(form.free, layout.size):
        rest[j] = residual[j] - z[j] if j >= form.signed else residual[j]
    for k in range(layout.size, layout.length):
        j, sign = nodes.column[k], nodes.sign[k]
        rest[j] -= sign * z[k]
        size[j] += z[k]
        primal_error = maximum(primal_error, (target[k] - sign * v[j]) / (TERM_SHARE * (unit[k] + abs(target[k]))))
        dual += target[k] * z[k]
    for j in range(form.free, layout.size):
        cost = p * target[j]
        dual_error = maximum(dual_error, abs(rest[j]) / (least_weight * unit[j] + abs(cost) + TERM_SHARE * size[j]))
        primal += cost * v[j]
    for k in range(form.signed, layout.length):
        gap += v[k] * z[k]
        pair_gap += v[k] * z[k] / (least_weight * objective + z[k])

    live, sums = between(0, block.at.nodes, v), record_at(measures, 0, MEASURES)
    sums.primal_objective += total(live, primal)
    sums.dual_objective += total(live, dual)
    sums.complementarity += total(live, gap)
    sums.weight += (layout.length - form.signed) * total(live, nodes.weight[0])
    sums.max_primal_error = max(sums.max_primal_error, largest(live, primal_error))
    sums.max_dual_error = max(sums.max_dual_error, largest(live, dual_error))
    sums.max_node_gap = max(sums.max_node_gap, largest(live, gap / (least_weight * objective + turnover)))
    sums.max_pair_gap = max(sums.max_pair_gap, largest(live, pair_gap))


@routine
def _linearize(block: Block, nodes: Nodes, settings: Settings, diagonal: Lanes, u: Lanes) -> None:
    """The regularized diagonal `[delta, -D^-1]`; and in `u`, from the residuals, the predictor's side of (11).

    Regularization damps a step in proportion to its length, so it fades where x or y is large and must go far.
    """
    layout, form, v, z, weight = block.layout, nodes.form, nodes.v, nodes.z, nodes.weight[0]
    for i in range(layout.rows):
        diagonal[i] = settings.delta / (weight + abs(v[i]))
    for j in range(layout.rows, form.free):
        diagonal[j] = u[j] = 0.0
    rho = -settings.rho * weight
    for j in range(form.free, form.signed):
        diagonal[j] = rho / (1.0 + abs(v[j]))
    for j in range(form.signed, layout.size):
        diagonal[j] = rho / (1.0 + v[j]) - z[j] / v[j]
    for k in range(layout.size, layout.length):
        j, sign, stiffness = nodes.column[k], nodes.sign[k], z[k] / v[k]
        diagonal[j] -= stiffness
        u[j] += sign * stiffness * (sign * v[j] - nodes.target[k] - v[k])
