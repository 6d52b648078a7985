"""Refusing a problem that a cluster's workers cannot hold, before any factor is allocated."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bqdask.errors import InputError
from bqdask.support.memory import available_memory, show_count


class Capacity(NamedTuple):
    workers: int
    each: float  # bytes

    @staticmethod
    def of_this_machine(workers: int) -> "Capacity":
        return Capacity(workers, available_memory() / workers)

    @staticmethod
    def of_cluster(scheduler: Mapping[str, Any], threads: int) -> "Capacity":
        """From the scheduler's description of itself. Workers that are still to come, up to `threads`, count too."""
        known = scheduler["workers"].values()
        each = max((worker["memory_limit"] or math.inf for worker in known), default=math.inf)
        coming = math.ceil(threads / min((worker["nthreads"] for worker in known), default=1))
        return Capacity(max(scheduler.get("n_workers", len(known)), coming), each)

    def check_total(self, known: int, growth: float = 1.0) -> None:
        """Raises InputError if the bytes that are `known` do not fit. The whole is likely `growth` times as large."""
        if known > self.workers * self.each:
            least = math.ceil(known * growth / self.each)
            raise self._refusal(known * growth, f"It needs at least {least:,} such workers, with as many partitions")

    def check_parts(self, needed: list[int], partitions: int) -> None:
        """The last part is the root's, which more workers do not divide."""
        planned = self._replace(workers=min(self.workers, partitions))
        if needed[-1] <= self.each:
            planned.check_total(sum(needed))
        if max(needed) > self.each:
            largest = show_count(max(needed) // 10**6)
            raise planned._refusal(
                sum(needed), f"One part of it needs {largest} MB: use more partitions, or larger workers"
            )

    def _refusal(self, needed: float, advice: str) -> InputError:
        total, each = (show_count(int(size) // 10**6) for size in (needed, self.each))
        workers = f"{self.workers:,} worker{'s' * (self.workers > 1)} of {each} MB each"
        return InputError(
            f"solving this tree needs about {total} MB of memory, and it is planned for {workers}. {advice}"
        )
