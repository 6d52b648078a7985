"""Statistics of a discrete distribution of losses, where more is worse."""

from bqdask.solver.arguments import check_number
from bqdask.support.arrays import Floats

# A cumulative probability this far below a level counts as reaching it: the difference is rounding.
LEVEL_SLACK = 1e-12


def check_level(level: float) -> None:
    check_number("level", level, lambda value: 0 <= value < 1, "from 0 up to, but not including, 1")


def value_at_risk(losses: Floats, probability: Floats, level: float) -> float:
    """The least loss that is not exceeded with probability `level`."""
    check_level(level)
    losses, probability = losses[probability > 0], probability[probability > 0]
    order = losses.argsort()
    reached = probability[order].cumsum() / probability.sum()
    return float(losses[order[min(reached.searchsorted(level - LEVEL_SLACK), len(order) - 1)]])


def conditional_value_at_risk(losses: Floats, probability: Floats, level: float) -> float:
    """The mean of the worst `1 - level` of the distribution, by the formula of Rockafellar and Uryasev."""
    threshold = value_at_risk(losses, probability, level)
    beyond = (probability > 0) & ~(losses <= threshold)
    excess = probability[beyond] @ (losses[beyond] - threshold) / probability.sum()
    return threshold + float(excess) / (1 - level)
