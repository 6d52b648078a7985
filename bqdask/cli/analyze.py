"""Find the value of perfect information (EVPI) and of the stochastic solution (VSS)."""

import argparse
from time import perf_counter

import bqdask
from bqdask.cli import console, reading, running

_VALUES = ("rp", "ws", "eev", "evpi", "vss", "ev", "eev_by_stage", "vss_by_stage")
_FINDINGS = ("mean_value_plan", "infeasible_nodes", "normalized", "notes")


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_reading_options(parser)
    running.add_running_options(parser)
    console.add_output_options(parser)


def run(options: argparse.Namespace) -> int:
    program, size = running.load_and_announce(options)
    tree = reading.build_tree(program, options)
    started = perf_counter()
    found = bqdask.analyze(tree, **running.solve_arguments(options))
    facts = {
        "status": found.status,
        **{name: getattr(found, name) for name in _VALUES},
        **reading.size_facts(size),
        "first_stage": found.result.first_stage,
        **{name: getattr(found, name) for name in _FINDINGS},
        "seconds": perf_counter() - started,
    }
    return console.conclude(options, facts, found, found.status)
