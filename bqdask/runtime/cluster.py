"""Running on a distributed Client. Each part has a home worker, where all its tasks run and its values stay.

Dask would rebuild a lost value by replaying the solve from its start, and keeps every task for that purpose.
But it forgets all tasks that descend from scattered data, once that data is released. So each chain of
sweeps starts from scattered data, the scheduler knows only the live tasks, and losses are made good here.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar
from weakref import WeakSet

from dask.task_spec import Task, TaskRef
from distributed import Future

from bqdask.bq.tasks import Span, Sweep
from bqdask.plan.plan import Plan
from bqdask.runtime.crew import POLL, Crew, Disturbed
from bqdask.runtime.faults import MOST_SETBACKS, Lost, too_many_setbacks
from bqdask.runtime.graph import sweep_graph
from bqdask.runtime.placement import partners, place
from bqdask.runtime.store import Store

Value = TypeVar("Value")

_log = logging.getLogger("bqdask")


class Copy(NamedTuple):
    future: Future
    worker: str


class Recipe(NamedTuple):
    sweep: Sweep
    inputs: tuple[Handle, ...]
    result: int


@dataclass(eq=False)
class Handle:
    """A value for each part, and at most one way to get it back."""

    copies: dict[int, Copy]  # by part; a lost one is absent
    spares: dict[int, Copy] = field(default_factory=dict)  # of a snapshot
    originals: Sequence[Any] | None = None  # of what the client sent
    recipe: Recipe | None = None  # of what one sweep made from the two kinds above

    @property
    def is_durable(self) -> bool:
        return bool(self.spares) or self.originals is not None


class ClusterRunner:
    def __init__(self, plan: Plan, crew: Crew) -> None:
        self.spans: list[Span] = []
        self._crew, self._store, self._children = crew, Store(crew), plan.children
        self._threads: dict[str, int] = {}
        self._homes: list[str] = []
        self._handles: WeakSet[Handle] = WeakSet()
        self._parts = self.put(plan.parts)

    def run(self, sweep: Sweep, *inputs: Handle) -> tuple[Any, ...]:
        return self._persevere(lambda: self._run(sweep, inputs))

    def put(self, values: Sequence[Any]) -> Handle:
        """They are sent, one at a time, when they are first needed."""
        return self._track(Handle({}, originals=values))

    def collect(self, handle: Handle, receive: Callable[[int, Any], None]) -> None:
        for part in range(len(self._children)):
            receive(part, self.fetch(handle, part))

    def fetch(self, handle: Handle, part: int) -> Any:
        def fetch_once() -> Any:
            if part not in handle.copies:
                self._bring_home(handle)
            future, worker = handle.copies[part]
            return self._store.fetch([future], [worker])[0]

        return self._persevere(fetch_once)

    def snapshot(self, handle: Handle) -> None:
        def copy_once() -> None:
            self._bring_home(handle)
            partner = partners(self._threads)
            targets = {
                part: partner[home]
                for part, home in enumerate(self._homes)
                if part not in handle.spares or handle.spares[part].worker == home != partner[home]
            }
            handle.spares.update(self._copy("snapshot", handle.copies, targets))

        self._persevere(copy_once)

    def holds(self, handle: Handle) -> bool:
        if handle.originals is not None or len(handle.copies | handle.spares) == len(self._children):
            return True
        return handle.recipe is not None and all(map(self.holds, handle.recipe.inputs))

    def close(self) -> None:
        self._store.clear()

    def _run(self, sweep: Sweep, inputs: tuple[Handle, ...]) -> tuple[Any, ...]:
        for handle in (*inputs, self._parts):
            self._bring_home(handle)
        parts, *held = (self._references(handle) for handle in (self._parts, *inputs))
        if not inputs:
            seed = self._store.send("seed", None, self._homes[-1])
            parts = [Task(None, _first, part, TaskRef(seed.key)) for part in parts]
        graph = sweep_graph(sweep, self._store.new_label(), self._children, parts, held)
        workers = {key: self._homes[key[-1]] for key in graph.tasks}
        kept = [key for keys in graph.results for key in keys]
        (sent,), futures = self._store.compute(graph.tasks, workers, [graph.totals], kept)
        self.spans += sent.spans

        results, count = [], len(self._children)
        for number in range(sweep.results):
            copies = map(Copy, futures[number * count : (number + 1) * count], self._homes)
            recipe = Recipe(sweep, inputs, number) if all(handle.is_durable for handle in inputs) else None
            results.append(self._track(Handle(dict(enumerate(copies)), recipe=recipe)))
        return sent.content.totals, *results

    def _references(self, handle: Handle) -> list[Any]:
        return [TaskRef(handle.copies[part].future.key) for part in range(len(self._children))]

    def _track(self, handle: Handle) -> Handle:
        self._handles.add(handle)
        return handle

    def _bring_home(self, handle: Handle) -> None:
        """Make sure that each part's value is on the part's worker. Raises Lost if one is nowhere."""
        if not self.holds(handle):
            raise Lost("values that were left on the cluster have been lost with their workers")
        away = {
            part: home
            for part, home in enumerate(self._homes)
            if part not in handle.copies or handle.copies[part].worker != home
        }
        survivors = handle.spares | handle.copies
        if handle.originals is not None:
            kind = "part" if handle is self._parts else "input"
            for part, home in away.items():
                handle.copies[part] = Copy(self._store.send(kind, handle.originals[part], home), home)
        elif handle.recipe is None or len(survivors) == len(self._children):
            handle.copies.update(self._copy("move", survivors, away))
        else:
            sweep, inputs, result = handle.recipe
            handle.copies.clear()
            handle.copies = self._run(sweep, inputs)[1 + result].copies

    def _copy(self, kind: str, copies: dict[int, Copy], targets: dict[int, str]) -> dict[int, Copy]:
        futures = self._store.copy(kind, [(*copies[part], target) for part, target in targets.items()])
        return dict(zip(targets, map(Copy, futures, targets.values()), strict=True))

    def _persevere(self, work: Callable[[], Value]) -> Value:
        """Do the work on the workers that there are, and again if one leaves meanwhile."""
        for setbacks in range(MOST_SETBACKS):
            time.sleep(setbacks * POLL / 2)  # workers often leave in a crowd
            self._take_stock(is_disturbed=setbacks > 0)
            try:
                return work()
            except Disturbed:
                continue
            except Exception:
                self._crew.check_connection()  # without one, Dask raises errors of many kinds
                raise
        raise too_many_setbacks()

    def _take_stock(self, is_disturbed: bool) -> None:
        """Follow the workers' comings and goings, and strike out the copies that have gone with them."""
        threads = self._crew.threads(fresh=is_disturbed)
        if gone := sorted(self._threads.keys() - threads.keys()):
            others = f" and {len(gone) - 1} more" if len(gone) > 1 else ""
            _log.warning(f"Worker {gone[0]}{others} left the cluster. Going on with {len(threads)}.")
        if gone or is_disturbed:
            found = self._store.whereabouts()
            for handle in self._handles:
                handle.copies, handle.spares = _found(handle.copies, found), _found(handle.spares, found)
        if threads != self._threads:
            self._threads, self._homes = threads, place(self._children, threads, self._homes)


def _found(copies: dict[int, Copy], workers: dict[Any, str]) -> dict[int, Copy]:
    """A worker that retires in good order hands its values to others."""
    return {part: Copy(future, workers[future.key]) for part, (future, _) in copies.items() if future.key in workers}


def _first(value: Any, _: Any) -> Any:
    return value
