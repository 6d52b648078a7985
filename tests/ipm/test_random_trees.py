"""The solver on random trees, judged by their planted answers, by the direct checks and by HiGHS.

`python -m tests.ipm.test_random_trees 0 5000` runs any range of seeds, and prints each failure's cause.
"""

import argparse
import sys

import pytest

import bqdask
from tests.conditions import TOLERANCE, result_faults
from tests.highs import solve_with_highs
from tests.instances import error
from tests.random_trees import highs_can_judge, random_tree
from tests.seeds import add_seed_arguments, run_seeds

SEEDS = 300
# Infeasible, but the iterates run off along a ray that hides their misses.
HIDDEN_MISSES = 1365, 4308


def check(seed):
    """Everything that is wrong with the solver's answer for this seed, in words."""
    tree = random_tree(seed)
    planted = tree.graph["planted"]
    result = bqdask.solve(tree, scheduler="sync", partitions=1 + seed % 3)
    judges = {"the planted answer": planted}
    if highs_can_judge(tree):
        judges["HiGHS"] = solve_with_highs(tree)

    faults = []
    for name, judge in judges.items():
        if result.status != judge.status:
            faults.append(f"{result.status} after {result.iterations} iterations, but {name} is {judge.status}")
        elif judge.status == "optimal" and not error(result.objective, judge.objective) <= TOLERANCE:
            faults.append(f"the optimum is {result.objective:.10g}, but {name} has {judge.objective:.10g}")
    if result.status != planted.status:
        return faults[:1]
    if result.status != "optimal" and str(float(result.objective)) != str(float(planted.objective)):
        faults.append(f"{result.status}, so the objective should be {planted.objective}, not {result.objective}")
    return faults + result_faults(tree, result, planted.units)


@pytest.mark.parametrize("seed", [*range(SEEDS), *HIDDEN_MISSES])
def test_a_random_tree_gets_its_status_and_optimum_with_proof(seed):
    assert check(seed) == []


def main():
    parser = argparse.ArgumentParser(description="Check the solver on the seeds from START up to STOP.")
    add_seed_arguments(parser)
    return run_seeds(parser.parse_args(), check, lambda seed: random_tree(seed).graph["planted"])


if __name__ == "__main__":
    sys.exit(main())
