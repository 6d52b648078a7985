"""Trace the efficient frontier between the mean and the CVaR of the total cost."""

import argparse

import bqdask
from bqdask.cli import console, reading, risk, running


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_reading_options(parser)
    risk.add_risk_options(parser, several_weights=True)
    running.add_running_options(parser)
    console.add_output_options(parser)


def run(options: argparse.Namespace) -> int:
    program, size = running.load_and_announce(options)
    frontier = bqdask.efficient_frontier(
        reading.build_tree(program, options),
        **({"weights": options.weights} if options.weights else {}),
        **risk.risk_arguments(options),
        **running.solve_arguments(options),
    )
    facts = {**reading.size_facts(size), "frontier": frontier.to_dict("records")}
    text = frontier.drop(columns="first_stage").to_string(index=False, float_format="{:.8g}".format)
    return console.conclude(options, facts, text, *frontier["status"])
