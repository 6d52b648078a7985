"""Refusing a plan that a cluster's workers cannot hold, before any factor is allocated."""

import math
from collections.abc import Mapping
from typing import Any

from bqdask.errors import InputError
from bqdask.plan.draft import POSITION
from bqdask.plan.plan import Plan
from bqdask.support.memory import check_memory, show_count


def part_memory(plan: Plan) -> list[int]:
    """(part,) the bytes that it needs on its worker, roughly."""
    forests = (part.forest for part in plan.parts)
    return [8 * forest.sizes.factor + POSITION * forest.sizes.vector + forest.patches.nbytes for forest in forests]


def check_this_machine(plan: Plan) -> None:
    """For workers that share it."""
    advice = "Use a cluster of several machines (scheduler=...), or a sample of the scenarios"
    check_memory(sum(part_memory(plan)), "solving this tree in worker processes", advice)


def check_workers(plan: Plan, scheduler: Mapping[str, Any], threads: int) -> None:
    """From the scheduler's description of itself. Workers that are still to come, up to `threads`, count too."""
    known = scheduler["workers"].values()
    if not known or not all(worker["memory_limit"] for worker in known):
        return
    limit, needed = max(worker["memory_limit"] for worker in known), part_memory(plan)
    expected = max(
        scheduler.get("n_workers", len(known)), math.ceil(threads / min(worker["nthreads"] for worker in known))
    )
    planned, least = min(expected, plan.children.count([])), math.ceil(sum(needed) / limit)
    if least <= planned and max(needed) <= limit:
        return
    advice = f"It needs at least {least:,} such workers, with as many partitions"
    if least <= planned or needed[-1] > limit:  # the root's part is not divided
        advice = f"One part of it needs {show_count(max(needed) // 10**6)} MB: use more partitions, or larger workers"
    raise InputError(
        f"solving this tree needs about {show_count(sum(needed) // 10**6)} MB of memory, and it is planned for "
        f"{planned:,} worker{'s' * (planned > 1)} of {show_count(limit // 10**6)} MB each. {advice}"
    )
