"""The options that make an objective risk averse."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import bqdask
from bqdask.cli import values
from bqdask.errors import InputError

if TYPE_CHECKING:
    from bqdask.analysis.risk import CVaR


def add_risk_options(parser: argparse.ArgumentParser, several_weights: bool = False) -> None:
    add = parser.add_argument_group("risk").add_argument
    if several_weights:
        add("--weights", type=values.weights, metavar="W1,W2,...", help="default: 0,0.2,0.4,0.6,0.8,0.99")
    else:
        add("--risk-weight", type=values.weight, metavar="W", help="optimize (1 - W) x mean + W x CVaR")
    add("--risk-level", type=values.level, metavar="A", help="CVaR averages the worst 1 - A (default: 0.95)")
    add("--nested", action="store_true", help="apply the measure at every node, not to the total cost")


def risk_arguments(options: argparse.Namespace) -> dict[str, Any]:
    return {"nested": options.nested} | ({} if options.risk_level is None else {"level": options.risk_level})


def measure(options: argparse.Namespace) -> CVaR | None:
    """None for the plain mean."""
    if options.risk_weight is not None:
        return bqdask.CVaR(options.risk_weight, **risk_arguments(options))
    if options.nested or options.risk_level is not None:
        raise InputError(f"{'--nested' if options.nested else '--risk-level'} needs --risk-weight W")
    return None
