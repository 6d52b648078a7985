"""Cleaning and warm starts, on every public problem that has an optimum and fits a laptop.

python -m benchmarks.ends
"""

import sys
import warnings
from statistics import geometric_mean

import bqdask
from benchmarks.tables import table
from bqdask.model.flattening import flatten
from bqdask.model.tree import FlatTree
from tests import instances
from tests.changes import KINDS, changed
from tests.conditions import noise_share
from tests.highs import solve_with_highs

NOISY, REPEATS = 0.01, 3


def cleaning(name: str, tree: FlatTree) -> tuple[float, list[str] | None]:
    """The time over that without cleaning; and a line for the table, if it is large or stays noisy."""
    seconds: dict[bool, list[float]] = {False: [], True: []}
    shares = {}
    for clean in (False, True) * REPEATS:
        result = bqdask.solve(tree, clean=clean)
        seconds[clean].append(sum(result.seconds.values()))
        shares[clean] = noise_share(result.x.flat)
    ratio = min(seconds[True]) / min(seconds[False])
    simplex = f"{noise_share(solve_with_highs(tree, solver='simplex').x):.1%}" if shares[True] > NOISY else "-"
    line = [name, f"{shares[False]:.1%}", f"{shares[True]:.1%}", simplex, f"{ratio - 1:+.0%}"]
    return ratio, line if shares[True] > NOISY or name in instances.manifest("large") else None


def warm_ratios(name: str, tree: FlatTree) -> dict[str, float]:
    """For each change that leaves an optimum, the iterations over those of a cold start."""
    earlier, ratios = bqdask.solve(tree), {}
    for kind in KINDS:
        cold = bqdask.solve(today := changed(tree, kind))
        warm = bqdask.solve(today, start=earlier)
        if warm.status != cold.status or instances.error(warm.objective, cold.objective) > 1e-7:
            sys.exit(f"{name}, {kind}: warm {warm.status} {warm.objective}, cold {cold.status} {cold.objective}")
        if cold.status == "optimal":
            ratios[f"{name}, {kind}"] = max(warm.iterations, 1) / max(cold.iterations, 1)
    return ratios


def main() -> None:
    warnings.simplefilter("ignore", bqdask.InputWarning)
    times, lines, ratios = [], [], {}
    for name, row in instances.manifest("small", "large").items():
        if row["status"] == "optimal":
            ratio, line = cleaning(name, tree := flatten(instances.read(name)))
            times.append(ratio)
            lines += [line] if line else []
            ratios |= warm_ratios(name, tree)
    print(table(["Problem", "Noise without cleaning", "With it", "Of simplex", "More time"], lines))
    print(f"\nOver {len(times)} problems, cleaning adds {geometric_mean(times) - 1:.0%} as a geometric mean.")
    worst = ", ".join(f"{case} {ratios[case]:.0%}" for case in sorted(ratios, key=ratios.get)[:-4:-1])
    print(f"Over {len(ratios)} changes, a warm start takes {geometric_mean(ratios.values()):.0%}; at most {worst}.")


if __name__ == "__main__":
    main()
