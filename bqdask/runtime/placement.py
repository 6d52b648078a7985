"""Which worker holds each part, and which holds the copy of its snapshot."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle, islice


def place(children: list[list[int]], threads: Mapping[str, int], before: Sequence[str] = ()) -> list[str]:
    """Each part's *home*. Partitions are dealt out by threads, and as few as possible move."""
    partitions = [part for part, below in enumerate(children) if not below]
    old = {part: before[part] for part in partitions if before and before[part] in threads}
    load = Counter(old.values())
    workers = sorted(threads, key=lambda worker: (-load[worker], worker))
    slots = [worker for turn in range(max(threads.values())) for worker in workers if turn < threads[worker]]
    room = Counter(islice(cycle(slots), len(partitions)))
    if len(old) == len(partitions) and _rounds(load, threads) <= _rounds(room, threads):
        return list(before)

    homes: dict[int, str] = {}
    for part, worker in old.items():
        if room[worker]:
            homes[part] = worker
            room[worker] -= 1
    homes.update(zip([part for part in partitions if part not in homes], room.elements(), strict=True))
    for part, below in enumerate(children):
        if below:
            homes[part] = homes[below[0]]
    return [homes[part] for part in range(len(children))]


def partners(threads: Mapping[str, int]) -> dict[str, str]:
    """For each worker, the one halfway round the sorted addresses: on another host, unless one has most."""
    workers = sorted(threads)
    half = len(workers) // 2
    return dict(zip(workers, workers[half:] + workers[:half], strict=True))


def _rounds(load: Counter[str], threads: Mapping[str, int]) -> int:
    """The most partitions that any thread works through in a sweep."""
    return max(-(-count // threads[worker]) for worker, count in load.items())
