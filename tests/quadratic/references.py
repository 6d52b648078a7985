"""Clarabel's opinion, and the public quadratic programs, read in place from BQDASK_QUADRATIC or ../shared/quadratic."""

import csv
import os
from pathlib import Path

import pytest

import bqdask
from benchmarks import peers
from benchmarks.runs import CLARABEL
from tests.conditions import result_faults

FOLDER = Path(os.environ.get("BQDASK_QUADRATIC", Path(__file__).parents[3] / "shared" / "quadratic"))
PRESENT = (FOLDER / "manifest.tsv").exists()

needs_problems = pytest.mark.skipif(not PRESENT, reason=f"the public quadratic programs are not in {FOLDER}")


def manifest():
    if not PRESENT:
        return {}
    with open(FOLDER / "manifest.tsv", newline="") as file:
        return {row["name"]: float(row["objective"]) for row in csv.DictReader(file, delimiter="\t")}


def clarabel(tree):
    """Its status and objective."""
    problem = peers.minimization(bqdask.extensive_form(tree))
    status, objective, _ = peers.PREPARE[CLARABEL](problem)()
    return status, objective / problem.scale + problem.constant


def assert_solves(tree, **options):
    result = bqdask.solve(tree, **options)
    assert (result.status, result_faults(tree, result)) == ("optimal", [])
    assert clarabel(tree) == ("optimal", pytest.approx(result.objective, rel=1e-6, abs=1e-6))
    return result
