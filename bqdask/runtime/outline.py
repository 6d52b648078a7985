"""Sweeps joined into one graph without data, and its picture."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dask.task_spec import Task, TaskRef

from bqdask.bq.tasks import Pass
from bqdask.errors import InputError
from bqdask.runtime.graph import Key, sweep_graph
from bqdask.support.extras import require
from bqdask.support.files import atomic_path

# Only these compute. The other tasks pick a piece out of a result, and are drawn as arrows.
COLORS = {"findy": "#a6cee3", "updy": "#fdbf6f", "findysparse": "#b2df8a"}
PICTURE_FORMATS = ("svg", "png", "pdf", "dot")


class IterationGraph(dict[Key, Task]):
    """Maps each key to its task."""

    def __repr__(self) -> str:
        return f"<the graph of one iteration: {len(self)} tasks>"

    def visualize(self, filename: str | os.PathLike[str] | None = None) -> Any:
        """The picture as a `graphviz.Digraph`, also saved if a .svg, .png, .pdf or .dot file is named.

        Raises ImportError without the `dashboard` extra, and InputError if the file cannot be made.
        """
        graphviz = require("graphviz", "dashboard")
        picture = graphviz.Digraph(
            graph_attr={"rankdir": "LR", "ranksep": "0.35", "fontname": "Helvetica"},
            node_attr={"shape": "box", "style": "rounded,filled", "fontname": "Helvetica"},
        )
        self._draw(picture)
        if filename is not None:
            if (kind := Path(filename).suffix[1:].lower()) not in PICTURE_FORMATS:
                raise InputError(f"cannot draw {filename}: its extension must be one of {', '.join(PICTURE_FORMATS)}")
            try:
                content = picture.source.encode() if kind == "dot" else picture.pipe(kind)
            except graphviz.ExecutableNotFound:
                raise InputError(f"cannot draw {filename}: Graphviz's program dot is not installed") from None
            with atomic_path(filename) as temporary:
                temporary.write_bytes(content)
        return picture

    def _repr_svg_(self) -> str:
        return self.visualize().pipe("svg", encoding="utf-8")

    def _draw(self, picture: Any) -> None:
        names = {key: f"task{number}" for number, key in enumerate(self) if key[0] in COLORS}
        for sweep in dict.fromkeys(key[1].split()[0] for key in names):
            with picture.subgraph(name=f"cluster_{sweep}", graph_attr={"label": sweep, "color": "gray"}) as box:
                for key in (key for key in names if key[1].split()[0] == sweep):
                    box.node(names[key], f"{key[0]} {key[-1]}", fillcolor=COLORS[key[0]])
        for key, name in names.items():
            sources = {
                (source, piece[0] == "send")
                for piece in self[key].dependencies & self.keys()
                for source in ([piece] if piece in names else self[piece].dependencies)
            }
            for source, travels in sorted(sources):
                style = {"color": "black"} if travels else {"color": "gray60", "style": "dashed"}
                picture.edge(names[source], name, **style)


def outline(passes: Sequence[Pass], children: list[list[int]]) -> IterationGraph:
    """A value that no earlier pass has left is None."""
    nothing: list[Any] = [None] * len(children)
    tasks: dict[Key, Task] = {}
    left: dict[str, list[Any]] = {}
    for sweep, inputs, results, _ in passes:
        graph = sweep_graph(sweep, "0", children, nothing, [left.get(name, nothing) for name in inputs])
        tasks.update(graph.tasks)
        left.update((name, list(map(TaskRef, keys))) for name, keys in zip(results, graph.results, strict=True))
    return IterationGraph(tasks)
