"""How many threads a cluster is going to have, and asking an adaptive one for them."""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import dask.config
from distributed import Client

# For each cluster's Adaptive: its own minimum, and then what each running solve wants.
_minima: WeakKeyDictionary[Any, list[int]] = WeakKeyDictionary()
_lock = threading.Lock()


def expected_threads(client: Client) -> int:
    """Of the workers that are there, that the cluster has asked its queue for, or that it may adapt to."""
    asked = sum(map(_threads_of, getattr(client.cluster, "worker_spec", {}).values()))
    if (adaptive := _adaptive(client)) and math.isfinite(adaptive.maximum):
        asked = max(asked, int(adaptive.maximum * _threads_each(client)))
    return max(asked, sum(client.nthreads().values()))


@contextmanager
def wanting(client: Client, threads: int) -> Iterator[None]:
    """Dask sizes a cluster by its waiting tasks, but a solve has only one a worker. So raise the minimum instead."""
    if not (adaptive := _adaptive(client)):
        yield
        return
    wanted = int(min(math.ceil(threads / _threads_each(client)), adaptive.maximum))
    with _lock:
        minima = _minima.setdefault(adaptive, [adaptive.minimum])
        minima.append(wanted)
        adaptive.minimum = max(minima)
    try:
        yield
    finally:
        with _lock:
            del minima[minima.index(wanted, 1)]
            adaptive.minimum = max(minima)
            if len(minima) == 1:
                del _minima[adaptive]


def _adaptive(client: Client) -> Any:
    adaptive = getattr(client.cluster, "_adaptive", None)
    return adaptive if getattr(adaptive, "periodic_callback", None) else None


def _threads_each(client: Client) -> float:
    """Of a worker. A job may have several."""
    if spec := getattr(client.cluster, "new_spec", None):
        return _threads_of(spec) / len(spec.get("group", [""]))
    return max(client.nthreads().values(), default=1)


def _threads_of(job: Mapping[str, Any]) -> int:
    options = job.get("options", {})
    section = options.get("config_name") or getattr(job["cls"], "config_name", None)
    return options.get("cores") or options.get("nthreads") or dask.config.get(f"jobqueue.{section}.cores", None) or 1
