"""The public test problems, read in place from BQDASK_INSTANCES or ../shared/instances."""

import csv
import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("BQDASK_INSTANCES", Path(__file__).parents[2] / "shared" / "instances"))
PRESENT = (FOLDER / "manifest.tsv").exists()
FAULTS = FOLDER.parent / "faults"  # inputs that were once solved wrongly

needs_faults = pytest.mark.skipif(not FAULTS.exists(), reason=f"the awkward inputs are not in {FAULTS}")
needs_instances = pytest.mark.skipif(not PRESENT, reason=f"the public test problems are not in {FOLDER}")


def manifest(*sizes):
    """The manifest's rows of these sizes (or all), by name."""
    if not PRESENT:
        return {}
    with open(FOLDER / "manifest.tsv", newline="") as file:
        rows = csv.DictReader(file, delimiter="\t")
        return {row["name"]: row for row in rows if not sizes or row["size"] in sizes}


def files(name):
    return [FOLDER / file for file in manifest()[name]["files"].split()]


def read(name, **options):
    """The tree of a manifest row, read with the row's flags."""
    import bqdask

    flags = {flag.removeprefix("--").replace("-", "_"): True for flag in manifest()[name]["flags"].split()}
    return bqdask.read_smps(*files(name), **flags, **options)


def error(value, reference):
    return abs(value - float(reference)) / (1 + abs(float(reference)))
