"""Running on a distributed Client, where a handle is a future for each part, pinned to that part's worker."""

from __future__ import annotations

from collections.abc import Callable
from itertools import count
from typing import Any
from uuid import uuid4

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import TaskRef
from distributed import Client, Future

from bqdask.bq.tasks import Span, Sweep
from bqdask.plan.plan import Plan
from bqdask.runtime.graph import sweep_graph


class ClusterRunner:
    def __init__(self, plan: Plan, client: Client) -> None:
        self.spans: list[Span] = []
        self._client, self._children = client, plan.children
        token = uuid4().hex[:12]
        self._labels = (f"{token}-{number}" for number in count())
        client.wait_for_workers(1)
        slots = [worker for worker, threads in sorted(client.nthreads().items()) for _ in range(threads)]
        partitions = max(sum(not children for children in plan.children), 1)
        self._workers: list[str] = []
        for part, children in enumerate(plan.children):
            self._workers.append(
                self._workers[children[0]] if children else slots[part * len(slots) // partitions]
            )
        self._parts = self.put(list(plan.parts))

    def run(self, sweep: Sweep, *inputs: list[Future]) -> tuple[Any, ...]:
        parts, *held = ([TaskRef(future.key) for future in handle] for handle in (self._parts, *inputs))
        label = next(self._labels)
        graph = sweep_graph(sweep, label, self._children, parts, held)
        workers = self._workers
        layer = MaterializedLayer(graph.tasks, annotations={"workers": lambda key: [workers[key[-1]]]})
        tasks = HighLevelGraph({label: layer}, {label: set()})
        totals, *results = self._client.get(tasks, [graph.totals, *graph.results], sync=False)
        sent = totals.result()
        self.spans += sent.spans
        return sent.content.totals, *map(list, results)

    def put(self, values: list[Any]) -> list[Future]:
        label = next(self._labels)
        return [
            self._client.scatter({f"data-{label}-{part}": value}, workers=[worker]).popitem()[1]
            for part, (value, worker) in enumerate(zip(values, self._workers, strict=True))
        ]

    def collect(self, handle: list[Future], receive: Callable[[int, Any], None]) -> None:
        for part, future in enumerate(handle):
            receive(part, future.result())

    def close(self) -> None:
        self._parts = []
