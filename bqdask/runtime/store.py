"""Getting values onto chosen workers, and off them again."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple
from uuid import uuid4
from weakref import WeakValueDictionary

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from distributed import Future

from bqdask.errors import ClusterError
from bqdask.runtime.bundles import ByPart, by_part, merged, picked
from bqdask.runtime.graph import Key
from bqdask.runtime.monitor import Disturbed, Monitor

# Seconds to wait for the scheduler to confirm that all is freed. It will free it in any case.
FREEING = 2.0
# Seconds between two changes of what the dashboard shows.
ANNOUNCING = 0.5


class Copy(NamedTuple):
    future: Future  # see `bundles.by_part`
    worker: str
    parts: tuple[int, ...]


class Store:
    """Creates and tracks all of one runner's futures, so that it can free them even while others refer to them."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._client = monitor, monitor.client
        self._futures: WeakValueDictionary[Any, Future] = WeakValueDictionary()
        self._token, self._numbers = uuid4().hex[:12], count()
        self._announced: Future | None = None
        self._next_announcement = 0.0

    def new_label(self) -> str:
        return f"{self._token}-{next(self._numbers)}"

    def send_part(self, kind: str, part: int, value: Any, worker: str) -> Future:
        """The value may be a Future, which is made good by Dask itself."""
        if not isinstance(value, Future):
            return self.send(kind, ByPart({part: value}), worker)
        key, done = ((kind, step, self.new_label(), part) for step in ("in", "done"))
        tasks = {key: Task(key, _alone, part, TaskRef(value.key)), done: Task(done, id, TaskRef(key))}
        return self.compute(tasks, dict.fromkeys(tasks, worker), [done], [key])[1][0]

    def send(self, kind: str, value: Any, worker: str) -> Future:
        key = f"{kind}-0{self.new_label()}"  # Dask's name for a key ends before the first word with a digit
        try:
            request = self._client.scatter({key: value}, workers=[worker], asynchronous=True)
            self._futures[key] = future = self._monitor.wait(request, [worker])[key]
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

    def copy(self, kind: str, sources: list[Copy], targets: list[tuple[tuple[int, ...], str]]) -> list[Copy]:
        """For each target, its parts' values together on its worker. They come from that worker where they can.

        Each has a key of its own, because Dask drops all but one replica of a key, and chooses which.
        """
        label, workers = self.new_label(), {}
        tasks: dict[Key, Task] = {}

        def add(step: str, worker: str, function: Any, *arguments: Any) -> TaskRef:
            key: Key = kind, step, label, len(tasks)
            tasks[key], workers[key] = Task(key, function, *arguments), worker
            return TaskRef(key)

        anywhere = {part: number for number, source in enumerate(sources) for part in source.parts}
        nearby = {(part, source.worker): number for number, source in enumerate(sources) for part in source.parts}
        for parts, worker in targets:
            taken: dict[int, list[int]] = {}
            for part in parts:
                taken.setdefault(nearby.get((part, worker), anywhere[part]), []).append(part)
            pieces = [
                add("out", sources[at].worker, picked, TaskRef(sources[at].future.key), tuple(some))
                for at, some in taken.items()
            ]
            add("done", worker, id, add("in", worker, merged, *pieces))
        done, copies = ([key for key in tasks if key[1] == step] for step in ("done", "in"))
        futures = self.compute(tasks, workers, done, copies)[1] if targets else []
        return [Copy(future, worker, parts) for future, (parts, worker) in zip(futures, targets, strict=True)]

    def wait_for(self, copies: list[Copy]) -> None:
        """A sweep's totals can arrive before the values that it leaves are in place."""
        label = self.new_label()
        workers = {("ready", label, number): copy.worker for number, copy in enumerate(copies)}
        tasks = {key: Task(key, id, TaskRef(copy.future.key)) for key, copy in zip(workers, copies, strict=True)}
        self.compute(tasks, workers, list(tasks), [])

    def look(self, copy: Copy, part: int, function: Callable[[Any], Any]) -> Any:
        """A function of one part's value. It needs no thread of the worker's, so it does not wait for a sweep."""
        arguments = _look, copy.future.key, part, function
        request = self._client.run(*arguments, workers=[copy.worker], asynchronous=True)
        try:
            return self._monitor.wait(request, [copy.worker])[copy.worker]
        except (OSError, KeyError) as error:  # the worker has gone, or has handed the value over
            raise Disturbed from error

    def announce(self, iteration: int, gap: float) -> None:
        """The dashboard's progress plot has a bar for each name of a task, with room for 15 characters."""
        self._client.log_event("bqdask", {"action": "iteration", "iteration": iteration, "gap": float(gap)})
        if time.monotonic() >= self._next_announcement:
            name = f"{iteration}: gap {gap:.0e}".replace("-", "\N{MINUS SIGN}")  # a hyphen would end the name
            self._announced = self._client.submit(int, key=(name, self.new_label()))
            self._futures[self._announced.key] = self._announced
            self._next_announcement = time.monotonic() + ANNOUNCING

    def fetch(self, futures: list[Future], workers: Iterable[str]) -> list[Any]:
        return self._monitor.wait(self._client.gather(futures, asynchronous=True), set(workers))

    def whereabouts(self) -> dict[Any, str]:
        """A worker for each key whose value exists."""
        holders = self._monitor.ask("who_has", keys=list(self._futures))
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


def _alone(part: int, value: Any) -> ByPart:
    return ByPart({part: value})


def _look(key: Any, part: int, function: Callable[[Any], Any], dask_worker: Any) -> Any:
    return function(by_part(dask_worker.data[key])[part])


def _release(futures: Iterable[Future]) -> None:
    for future in futures:
        future.release()
