"""Getting values onto chosen workers, and off them again."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Future

from bqdask.errors import ClusterError
from bqdask.runtime.crew import Crew, Disturbed
from bqdask.runtime.graph import Key

# Seconds to wait for the scheduler to confirm that all is freed. It will free it in any case.
FREEING = 2.0


class Store:
    """Makes all of one runner's futures, so that it can free them whoever still refers to them."""

    def __init__(self, crew: Crew) -> None:
        self._crew, self._client = crew, crew.client
        self._futures: WeakValueDictionary[Any, Future] = WeakValueDictionary()
        self._token, self._numbers = uuid4().hex[:12], count()

    def new_label(self) -> str:
        return f"{self._token}-{next(self._numbers)}"

    def send(self, kind: str, value: Any, worker: str) -> Future:
        key = f"{kind}-0{self.new_label()}"  # Dask's name for a key ends before the first word with a digit
        try:
            request = self._client.scatter({key: value}, workers=[worker], asynchronous=True)
            self._futures[key] = future = self._crew.wait(request, [worker])[key]
        except (OSError, KeyError) as error:  # the scheduler cannot reach the worker, or no longer knows it
            raise Disturbed from error
        return future

    def compute(
        self, tasks: dict[Key, Task], workers: Mapping[Key, str], fetched: list[Key], kept: list[Key]
    ) -> tuple[list[Any], list[Future]]:
        """Run each task on its worker, from which no other may steal it. Returns once `fetched` is here."""
        layer = MaterializedLayer(tasks, annotations={"workers": partial(_pinned, workers)})
        graph = HighLevelGraph({"bqdask": layer}, {"bqdask": set()})
        # Futures that were just dropped are then freed first, and the new tasks can have their memory.
        self._client.sync(asyncio.sleep, 0)
        futures = self._client.get(graph, [*fetched, *kept], sync=False)
        self._futures.update((future.key, future) for future in futures)
        try:
            return self.fetch(futures[: len(fetched)], set(workers.values())), futures[len(fetched) :]
        except BaseException:
            _release(futures)
            raise

    def copy(self, kind: str, journeys: list[tuple[Future, str, str]]) -> list[Future]:
        """Copies of values, each from one worker to another.

        Each has a key of its own, because Dask drops all but one replica of a key, and chooses which.
        """
        label, tasks, workers = self.new_label(), {}, {}
        for number, (future, source, target) in enumerate(journeys):
            previous = future.key
            for step, function, worker in ("out", _same, source), ("in", _same, target), ("done", id, target):
                key: Key = kind, step, label, number
                tasks[key], workers[key], previous = Task(key, function, TaskRef(previous)), worker, key
        done, copies = ([key for key in tasks if key[1] == step] for step in ("done", "in"))
        return self.compute(tasks, workers, done, copies)[1] if journeys else []

    def fetch(self, futures: list[Future], workers: Iterable[str]) -> list[Any]:
        return self._crew.wait(self._client.gather(futures, asynchronous=True), set(workers))

    def whereabouts(self) -> dict[Any, str]:
        """A worker for each key whose value exists."""
        holders = self._crew.ask("who_has", keys=list(self._futures))
        return {key: min(workers) for key, workers in holders.items() if workers}

    def clear(self) -> None:
        _release(list(self._futures.values()))
        give_up = time.monotonic() + FREEING
        with suppress(ClusterError):
            while self._futures and self.whereabouts() and time.monotonic() < give_up:
                time.sleep(FREEING / 400)
        self._futures.clear()


def _pinned(workers: Mapping[Key, str], key: Key) -> list[str]:
    return [workers[key]]


def _same(value: Any) -> Any:
    return value


def _release(futures: Iterable[Future]) -> None:
    for future in futures:
        future.release()
