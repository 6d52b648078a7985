"""The solver on seeded families of hard problems, judged by HiGHS and by the direct checks.

`python -m tests.ipm.test_families meshed 0 1000` runs any range of seeds, and prints each failure's cause.
"""

import argparse
import sys
from functools import partial

import pytest

import bqdask
from tests import instances
from tests.conditions import TOLERANCE, result_faults
from tests.families import far_bounds, infeasible, meshed, wide_links
from tests.highs import TIGHT, solve_with_highs
from tests.seeds import add_seed_arguments, run_seeds

FAMILIES = {"meshed": meshed, "far_bounds": far_bounds, "wide_links": wide_links, "infeasible": infeasible}
SEEDS = 25
MOST_ITERATIONS = 120


def check(family, seed, size=1):
    """Everything that is wrong with the solver's answer for this member, in words."""
    member = family.member(seed, size)
    highs = solve_with_highs(member.tree, **TIGHT) if member.highs_can_judge else None
    if highs and highs.status == "not set" and member.farkas is None:  # its simplex gave up at these tolerances
        highs = solve_with_highs(member.tree, solver="ipm", **TIGHT)
    # HiGHS reaches no verdict on one infeasible member in twenty. The planted certificate has proved those.
    excused = ("unknown", "not set") if member.farkas is not None else ()
    if highs and highs.status not in (member.status, *excused):
        return [f"the member should be {member.status}, but HiGHS is {highs.status}"]
    result = bqdask.solve(member.tree, scheduler="sync", partitions=1 + seed % 3)
    if result.status != member.status:
        return [f"{result.status} after {result.iterations} iterations"]

    faults = result_faults(member.tree, result, member.units)
    if result.status == "optimal":
        if not instances.error(result.objective, highs.objective) <= TOLERANCE:
            faults.append(f"the optimum is {result.objective:.10g}, but HiGHS has {highs.objective:.10g}")
        if result.iterations > MOST_ITERATIONS:
            faults.append(f"{result.iterations} iterations")
        faults += [f"entered the phase {phase}" for phase in sorted({it.phase for it in result.history} - {"optimize"})]
    return faults


def quick_share():
    for name, family in FAMILIES.items():
        for seed in range(SEEDS):
            marks = [instances.needs_instances] if family is infeasible and infeasible.is_public(seed) else []
            yield pytest.param(family, seed, marks=marks, id=f"{name}-{seed}")


@pytest.mark.parametrize(("family", "seed"), list(quick_share()))
def test_a_member_of_a_family_gets_its_status_and_optimum_with_proof(family, seed):
    assert check(family, seed) == []


def main():
    parser = argparse.ArgumentParser(description="Check the solver on a family's seeds from START up to STOP.")
    parser.add_argument("family", choices=FAMILIES)
    add_seed_arguments(parser)
    parser.add_argument("--size", type=float, default=1, help="make the members about this many times as wide")
    arguments = parser.parse_args()
    family, size = FAMILIES[arguments.family], arguments.size
    if family is infeasible and not instances.PRESENT:
        parser.error(f"the public test problems are not in {instances.FOLDER}")
    return run_seeds(arguments, partial(check, family, size=size), partial(family.member, size=size))


if __name__ == "__main__":
    sys.exit(main())
