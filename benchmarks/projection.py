"""Projects the time of an iteration to 1,000 cores, from what it measures on this machine.

    python -m benchmarks.projection CORE TIME STOCH

The tree is solved on one thread for the tasks' costs, and on a cluster of two processes for Dask's.
"""

from __future__ import annotations

import argparse
import math
import time
from typing import Any, NamedTuple

import numpy as np

import bqdask
from bqdask.model.tree import FlatTree, flatten
from bqdask.plan.partition import FAN_IN
from bqdask.plan.plan import compile_plan
from bqdask.runtime.connection import connected

CORES = (2, 16, 64, 256, 1000)
GROWTH = (1, 100)  # of the number of scenarios
ITERATIONS = 8
MANY_PARTITIONS = 64
# Assumed, as this machine has no network: 10 Gbit/s.
BYTES_PER_SECOND = 1.25e9


class Costs(NamedTuple):
    """In seconds, for an iteration unless said otherwise."""

    partitions: float  # all findy and findysparse tasks
    crown: float  # one level of updy tasks
    imbalance: float  # the slowest of many partitions, over their mean
    sweeps: float  # their number
    message: int  # bytes: the largest that a part sends up
    latency: float  # of Dask, for one sweep with one level of crown
    bookkeeping: float  # the processor time of the client and the scheduler, for one part in one sweep


def measure(tree: FlatTree) -> Costs:
    bqdask.solve(tree, scheduler="sync", max_iter=1)  # loads the kernels
    result = bqdask.solve(tree, scheduler="sync", partitions=FAN_IN, max_iter=ITERATIONS)
    first, last = result.history[0].seconds, result.history[-1].seconds
    spans = [span for span in result.timeline if first <= span.start < last]
    crown = sum(span.stop - span.start for span in spans if span.kind == "updy")
    below = [span.stop - span.start for span in spans if span.kind != "updy"]
    plan = compile_plan(tree, lambda work: CORES[-1])
    leaves = [part for part, children in zip(plan.parts, plan.children, strict=True) if not children]
    factors = np.array([part.forest.sizes.factor for part in leaves])
    sizes = [part.forest.sizes for part in plan.parts]
    doubles = max(3 * (size.port - size.own_port) + size.inbox - size.own_inbox for size in sizes)
    with connected("processes", 2) as client:
        client.wait_for_workers(2)
        _overhead(client, 2)
        (latency, few), (_, many) = _overhead(client, 2), _overhead(client, MANY_PARTITIONS)
    return Costs(
        partitions=sum(below) / ITERATIONS,
        crown=crown / ITERATIONS,
        imbalance=factors.max() / factors.mean(),
        sweeps=len(below) / FAN_IN / ITERATIONS,
        message=8 * doubles,
        latency=latency,
        bookkeeping=(many - few) / (parts(MANY_PARTITIONS) - parts(2)),
    )


def _overhead(client: Any, partitions: int) -> tuple[float, float]:
    """The time, and this process's processor time, of a sweep that has next to nothing to compute."""
    leaf = bqdask.NodeLP([3.0], [[1.0]], T=[[1.0]], row_lower=[0.0])
    outcomes = [(1 / 512, leaf.replace(row_lower=[demand])) for demand in np.linspace(1, 9, 512)]
    clocks = []
    result = bqdask.solve(
        bqdask.tree_from_outcomes(bqdask.NodeLP([1.0]), [outcomes]),
        scheduler=client,
        partitions=partitions,
        max_iter=3,
        callback=lambda iteration: clocks.append(time.process_time()),
    )
    first, last = result.history[1].seconds, result.history[-1].seconds
    sweeps = sum(first <= span.start < last and span.kind != "updy" for span in result.timeline) / partitions
    return (last - first) / sweeps, (clocks[-1] - clocks[1]) / sweeps


def levels(partitions: int) -> int:
    return max(1, math.ceil(math.log(partitions, FAN_IN)))


def parts(partitions: int) -> int:
    return partitions + sum(math.ceil(partitions / FAN_IN**level) for level in range(1, levels(partitions) + 1))


def project(costs: Costs, cores: int, growth: int) -> dict[str, float]:
    """With a partition for each core. The terms are added, although some of them overlap."""
    return {
        "Partitions": growth * costs.partitions / cores * (costs.imbalance if cores > FAN_IN else 1.0),
        "Crown": levels(cores) * costs.crown,
        "Messages": costs.sweeps * levels(cores) * 2 * min(cores, FAN_IN) * costs.message / BYTES_PER_SECOND,
        "Hops": costs.sweeps * levels(cores) * costs.latency,
        "Scheduler": costs.sweeps * (parts(cores) - parts(2)) * costs.bookkeeping,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", help="an SMPS problem")
    costs = measure(flatten(bqdask.read_smps(*parser.parse_args().files)))
    print(*(f"{name}: {value:.4g}" for name, value in costs._asdict().items()), sep="\n")
    columns = ["Scenarios", "Cores", *project(costs, 2, 1), "Iteration", "Speed-up"]
    print("", f"| {' | '.join(columns)} |", "|---:" * len(columns) + "|", sep="\n")
    for growth in GROWTH:
        for cores in CORES:
            terms = list(project(costs, cores, growth).values())
            speedup = (growth * costs.partitions + costs.crown) / sum(terms)
            seconds = " | ".join(f"{term:.3f}" for term in (*terms, sum(terms)))
            print(f"| x {growth} | {cores:,} | {seconds} | {speedup:.1f} |")


if __name__ == "__main__":
    main()
