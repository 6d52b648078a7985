"""Running in this process, where a handle is simply the list of each part's value."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import dask.threaded
from dask.task_spec import DataNode

from bqdask.bq.tasks import Span, Sweep
from bqdask.plan.plan import Plan
from bqdask.runtime.graph import sweep_graph


class LocalRunner:
    def __init__(self, plan: Plan, threads: int) -> None:
        self.spans: list[Span] = []
        self._children, self._parts = plan.children, plan.parts
        self._labels = map(str, count())
        parallel = threads > 1 and len(plan.parts) > 2
        self._pool = ThreadPoolExecutor(threads, "bqdask") if parallel else None

    def run(self, sweep: Sweep, *inputs: list[Any]) -> tuple[Any, ...]:
        parts, *held = ([DataNode(None, value) for value in values] for values in (self._parts, *inputs))
        graph = sweep_graph(sweep, next(self._labels), self._children, parts, held)
        if self._pool:
            wanted: Any = [graph.totals, *graph.results]
            sent, *results = dask.threaded.get(graph.tasks, wanted, pool=self._pool)
        else:
            # The tasks are listed in an order that works, and Dask's ordering would double a small tree's time.
            done: dict[Any, Any] = {}
            for key, task in graph.tasks.items():
                done[key] = task(done)
            sent, results = done[graph.totals], [[done[key] for key in keys] for keys in graph.results]
        self.spans += sent.spans
        return sent.content.totals, *map(list, results)

    def put(self, values: list[Any]) -> list[Any]:
        return values

    def collect(self, handle: list[Any], receive: Callable[[int, Any], None]) -> None:
        list((self._pool.map if self._pool else map)(receive, range(len(handle)), handle))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        for part in self._parts:
            part.forest.buffers.clear()
