"""Write a problem's extensive form as MPS, or its tree as SMPS."""

import argparse
from pathlib import Path

import bqdask
from bqdask.cli import console, reading
from bqdask.errors import InputError
from bqdask.formats.text.compression import plain_name
from bqdask.support.files import check_writable
from bqdask.support.memory import check_memory

# Measured peaks of writing an extensive form, whose names are all in memory.
BYTES_PER_NAME = 150
BYTES_PER_NONZERO = 70


def configure(parser: argparse.ArgumentParser) -> None:
    reading.add_reading_options(parser)
    console.add_output_options(parser).add_argument(
        "--output",
        required=True,
        metavar="FILE",
        help="NAME.mps[.gz|.bz2|.xz] for the extensive form; NAME.smps for core, time and stoch files",
    )


def run(options: argparse.Namespace) -> int:
    from bqdask.formats.smps.writer import smps_paths

    is_mps = plain_name(Path(options.output)).name.lower().endswith((".mps", ".qps"))
    if not is_mps and not options.output.lower().endswith(".smps"):
        raise InputError(
            f"{options.output}: the name must end in .mps[.gz|.bz2|.xz] or .smps, the formats that export writes"
        )
    outputs = [Path(options.output)] if is_mps else smps_paths(options.output)
    for output in outputs:
        check_writable(output)

    program = reading.load_program(options)
    reading.refuse_overwriting_input(program, outputs)
    size = program.size(options.sample)
    if is_mps and size.nodes <= options.max_nodes:
        needed = size.memory + BYTES_PER_NAME * (size.rows + size.columns) + BYTES_PER_NONZERO * size.nonzeros
        check_memory(needed, f"the extensive form of {size}", size.advice)
    write = bqdask.write_mps if is_mps else bqdask.write_smps
    write(reading.build_tree(program, options), options.output)

    if options.json:
        console.print_json({**reading.size_facts(size), "files": list(map(str, outputs))})
    elif not options.quiet:
        print(reading.headline(program, size))
        print("wrote", ", ".join(map(str, outputs)))
    return console.Exit.SUCCESS
