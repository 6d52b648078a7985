"""The options that make an objective risk averse."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

import bqdask
from bqdask.cli.values import real
from bqdask.errors import InputError

if TYPE_CHECKING:
    from bqdask.analysis.risk import CVaR


def add_risk_options(parser: argparse.ArgumentParser, several_weights: bool = False) -> None:
    add = parser.add_argument_group("risk").add_argument
    if several_weights:
        add("--weights", type=_weights, metavar="W1,W2,...", help="default: 0,0.2,0.4,0.6,0.8,0.99")
    else:
        add("--risk-weight", type=_weight, metavar="W", help="optimize (1 - W) x mean + W x CVaR")
    add("--risk-level", type=_level, metavar="A", help="CVaR averages the worst 1 - A (default: 0.95)")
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


def _weight(text: str) -> float:
    if not 0 <= real(text) <= 1:
        raise argparse.ArgumentTypeError(f"expected a number from 0 to 1, not {text!r}")
    return float(text)


def _weights(text: str) -> list[float]:
    return list(map(_weight, text.split(",")))


def _level(text: str) -> float:
    if not 0 <= real(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a number from 0 to below 1, such as 0.95, not {text!r}")
    return float(text)
