"""Describe a problem's stages and size without building its tree, or find the tree in a flat file."""

from __future__ import annotations

import argparse
from math import inf
from typing import TYPE_CHECKING, Any

from bqdask.cli import console, reading
from bqdask.formats.smps.size import SAMPLE_ADVICE
from bqdask.support.memory import show_count

if TYPE_CHECKING:
    from bqdask.formats.smps.program import StochasticProgram
    from bqdask.structure.search import Structure

# The table of a longer problem shows its first and last stages only.
SHOWN_STAGES = 24

_TOTALS = ("scenarios", "nodes", "rows", "columns", "nonzeros")


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_reading_options(parser)
    console.add_output_options(parser)


def run(options: argparse.Namespace) -> int:
    program = reading.load_program(options)
    facts = _facts(program, options.sample)
    structure = _structure(program, options) if facts["nodes"] == 1 else None
    if options.json:
        console.print_json({**facts, "structure": structure and structure.facts()})
        return console.Exit.SUCCESS
    lines = {name.replace("_", " "): _text(value) for name, value in facts.items() if name != "periods"}
    console.print_facts(lines | ({"structure": str(structure or "none found")} if facts["nodes"] == 1 else {}))
    print()
    _print_periods(facts["periods"])
    if facts["nodes"] > options.max_nodes:
        advice = SAMPLE_ADVICE if options.sample is None else program.size(options.sample).advice
        print(f"\nThis tree is too large to build: {advice}.")
    return console.Exit.SUCCESS


def _structure(program: StochasticProgram, options: argparse.Namespace) -> Structure | None:
    from bqdask.model.flattening import flatten
    from bqdask.structure.search import find_structure

    return find_structure(flatten(reading.build_tree(program, options)))


def _facts(program: StochasticProgram, sample: int | list[int] | None) -> dict[str, Any]:
    is_countable = sample is not None or program.is_finite
    size = program.size(sample if is_countable else 1)
    periods = [stage._asdict() for stage in size.stages]
    if not is_countable:
        for period, nodes in zip(periods, program.process.node_counts(), strict=True):
            period["nodes"] = nodes
    return {
        "name": program.name,
        "sense": program.sense,
        "stages": program.stages,
        "random_entries": program.random_entries,
        **{name: getattr(size, name) if is_countable else inf for name in _TOTALS},
        "periods": periods,
    }


def _print_periods(periods: list[dict[str, Any]]) -> None:
    lines = [list(map(_text, period.values())) for period in periods]
    if len(lines) > SHOWN_STAGES:
        lines[SHOWN_STAGES // 2 : -SHOWN_STAGES // 2] = [["...", "", "", "", ""]]
    lines.insert(0, ["period", "nodes", "rows each", "columns each", "nonzeros each"])
    name_width, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *counts in lines:
        print("  ".join([name.ljust(name_width), *map(str.rjust, counts, widths)]).rstrip())


def _text(value: str | float) -> str:
    if isinstance(value, int):
        return show_count(value)
    return value if isinstance(value, str) else "infinitely many"
