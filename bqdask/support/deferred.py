"""Node data that is given as a `dask.delayed` call or a distributed Future."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bqdask.errors import ClusterError, ModelError


def is_deferred(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__") or is_future(value)


def is_future(value: Any) -> bool:
    return type(value).__module__.startswith("distributed.") and hasattr(type(value), "result")


def any_deferred(values: Sequence[Any]) -> bool:
    return any(map(is_deferred, dict(zip(map(type, values), values, strict=True)).values()))


def computed(values: Sequence[Any], labels: Sequence[Hashable]) -> list[Any]:
    """In this process, by Dask's current scheduler. `labels` has a node for each value, to name in an error."""
    import dask

    results, scheduler = list(values), None
    try:
        dask.base.get_scheduler()
    except RuntimeError:  # Clients that are closed out of order leave themselves in Dask's configuration
        scheduler = "threads"
    delayed = [number for number, value in enumerate(values) if is_deferred(value) and not is_future(value)]
    try:
        for number, result in zip(
            delayed, dask.compute(*(values[number] for number in delayed), scheduler=scheduler), strict=True
        ):
            results[number] = result
    except Exception:
        for number in delayed:  # Dask does not say which one it was
            with building(labels[number]):
                values[number].compute(scheduler=scheduler)
        raise
    for number, value in enumerate(values):
        if is_future(value):
            with building(labels[number]):
                results[number] = present(value, labels[number]).result()
    return results


def present(future: Any, label: Hashable) -> Any:
    """The Future, unless its value cannot be had again."""
    if future.cancelled():
        raise ClusterError(
            f"node {label!r}: its Future was cancelled, or was scattered to a worker that has left. "
            "Give a dask.delayed call, which can be made again"
        )
    return future


@contextmanager
def building(label: Hashable) -> Iterator[None]:
    """An error in the block names the node, and keeps its traceback."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"node {label!r}: {error}") from error
    except Exception as error:
        error.add_note(f"This happened while node {label!r} was built.")
        raise
