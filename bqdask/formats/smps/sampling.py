"""How many outcomes are drawn in each period, and the points of (0, 1) that select them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TypeAlias

import numpy as np

from bqdask.errors import InputError
from bqdask.support.arrays import Floats

Sample = int | Sequence[int]
Seed: TypeAlias = "int | np.random.SeedSequence | np.random.Generator"

METHODS = ("lhs", "mc")
# Points stay this far inside (0, 1), where every quantile is finite.
_MARGIN = 2.0**-53


def branching(sample: Sample, is_random: Sequence[bool]) -> list[int]:
    """The children of each node, for the stages still to come. One number applies to the random stages."""
    counts = list(sample) if isinstance(sample, Iterable) else [sample]
    if not all(isinstance(count, Integral) and not isinstance(count, bool) and count > 0 for count in counts):
        raise InputError(f"a sample size is a positive whole number, or a list of them, not {sample!r}")
    if not isinstance(sample, Iterable):
        return [int(sample) if random else 1 for random in is_random]
    if len(counts) != len(is_random):
        raise InputError(
            f"got {len(counts)} sample sizes for {len(is_random)} stages after the first; "
            "give one for each of them, or a single number"
        )
    return list(map(int, counts))


class Sampler:
    """Latin hypercube ("lhs") or independent ("mc") points, afresh for each law and each family."""

    def __init__(self, seed: Seed, method: str) -> None:
        if method not in METHODS:
            raise InputError(f"sampling must be {' or '.join(map(repr, METHODS))}, not {method!r}")
        try:
            self._generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}") from None
        self._stratified = method == "lhs"

    def points(self, families: int, children: int) -> Floats:
        """(families * children,) with siblings next to each other."""
        points = self._generator.random((families, children))
        if self._stratified:
            strata = self._generator.permuted(np.tile(np.arange(children), (families, 1)), axis=1)
            points = (strata + points) / children
        return points.ravel().clip(_MARGIN, 1 - _MARGIN)
