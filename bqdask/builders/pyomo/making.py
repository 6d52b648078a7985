"""Where and how the user's models are made: in this process, or in batches on a cluster."""

import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bqdask.errors import InputError
from bqdask.support.memory import collector_paused
from bqdask.support.warn import warn_of_input

Made = TypeVar("Made")

# Several batches for each thread balance the load, also when some workers join late.
BATCHES_PER_THREAD = 4
# One model in this many, at most, is made twice, to see that it comes out the same.
MODELS_PER_REPEAT = 8

# Neither Pyomo nor the usual creator, which seeds a random stream of its module, is safe in two threads.
_turn = threading.RLock()


def turn() -> AbstractContextManager[Any]:
    return _turn


@contextmanager
def one_model() -> Iterator[None]:
    """For making, reading and dropping a model. The garbage collector looks at it once, afterwards."""
    with _turn:
        with collector_paused():
            yield
        if gc.isenabled():
            gc.collect(0)


class ModelBatch(NamedTuple):
    numbers: Sequence[int]  # (model,) its place among all models; batches may overlap
    pieces: list[Any]  # what a worker needs to make them, one piece after the other


def runs(models: int, most: int) -> list[range]:
    """Consecutive runs of the models, of which some end with the first model of the next."""
    count = min(models, most)
    repeats = max(1, models // MODELS_PER_REPEAT)
    ends = pairwise(models * run // count for run in range(count + 1))
    return [range(first, min(models, end + (run < repeats))) for run, (first, end) in enumerate(ends)]


def on_workers(
    scheduler: Any,
    workers: int | None,
    read: Callable[[Any], list[Made]],
    cut: Callable[[int], list[ModelBatch]],
    place: Callable[[int], str],
) -> list[Made] | None:
    """The numbers of all models, by `read(piece)` for each piece in the batches of `cut(threads)`.

    None if they are to be made in this process, which is also the only way to get the same tree from a function
    that depends on its earlier calls.
    """
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers must be a whole number, at least 1, not {workers!r}")
    if scheduler is None:
        return None
    from bqdask.runtime.backend import Backend

    with Backend(scheduler, workers, None) as backend:
        if backend.is_local:
            return None
        from bqdask.runtime.batches import Batches

        cluster = Batches(backend.client)
        batches = cut(workers or cluster.threads(is_starting=not backend.outlives_solve))
        places = [f"{place(batch.numbers[0])} to {place(batch.numbers[-1])}" for batch in batches]
        results = cluster.map(partial(_read_each, read), [batch.pieces for batch in batches], turn, places)
    found: dict[int, Made] = {}
    for batch, result in zip(batches, results, strict=True):
        for number, numbers in zip(batch.numbers, result, strict=True):
            if not _same(found.setdefault(number, numbers), numbers):
                warn_of_input(
                    f"{place(number)} was made twice and came out differently, so all models are made again, in "
                    "this process. To use the workers, let a model depend on its arguments alone: seed its own "
                    "random numbers, and sort any Python set."
                )
                return None
    return [found[number] for number in range(len(found))]


def _read_each(read: Callable[[Any], list[Made]], pieces: list[Any]) -> list[Made]:
    return [numbers for piece in pieces for numbers in read(piece)]


def _same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, np.ndarray):
        return one.tobytes() == other.tobytes()
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other)
