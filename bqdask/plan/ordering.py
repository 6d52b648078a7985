"""A fill-reducing order within given classes, by approximate minimum fill on a quotient graph.

The graph is a union of cliques. Eliminating a vertex merges its cliques into one, which is its column of the
factor. General-purpose orderings do not serve: they know neither classes nor a border that stays.
"""

from typing import NamedTuple

import numpy as np

from bqdask.arrays import Ints, offsets
from bqdask.jit import kernel

NEVER = 3  # the class of the border; classes 0, 1 and 2 are eliminated in turn
_CLASS_WEIGHT = 1 << 50  # exceeds any fill score
_DONE = 4 * _CLASS_WEIGHT
_CHUNK = 64  # scores are searched in two levels


class Cliques(NamedTuple):
    start: Ints  # (clique + 1,)
    members: Ints


def eliminate_by_fill(cliques: Cliques, kind: Ints) -> tuple[Ints, Cliques, Cliques]:
    """The order of elimination, each pivot's later neighbours, and each vertex's neighbours at the end."""
    vertices, given, pivots = len(kind), len(cliques.start) - 1, np.count_nonzero(kind < NEVER)
    degree = np.diff(_adjacency(cliques, vertices).start)
    score = np.full(-(-vertices // _CHUNK) * _CHUNK, _DONE)
    score[:vertices] = kind * _CLASS_WEIGHT + degree * (degree - 1)
    incident = _transpose(cliques, vertices)

    start = np.concatenate([cliques.start, np.zeros(pivots, np.int64)])
    members = np.concatenate([cliques.members, np.empty(4 * len(cliques.members) + vertices, np.int64)])
    graph = _Graph(
        start, incident.start, np.diff(incident.start), incident.members, np.ones(given + pivots, np.int64),
        np.zeros(given + pivots, np.int64), np.full(given + pivots, -1), np.full(vertices, -1), degree,
    )  # fmt: skip
    order, least, done = np.empty(pivots, np.int64), np.zeros(len(score) // _CHUNK, np.int64), 0
    while (done := _eliminate(graph, members, score, least, order, given, done)) < pivots:
        members = np.concatenate([members, np.empty(len(members), np.int64)])

    members = members[: start[-1]]
    sizes, alive = np.diff(start), graph.alive > 0
    remaining = Cliques(offsets(sizes[alive]), members[alive.repeat(sizes)])
    return (
        order,
        Cliques(start[given:] - start[given], members[start[given] :]),
        _adjacency(remaining, vertices),
    )


class _Graph(NamedTuple):
    start: Ints  # (clique + 1,) the given cliques, and then one for each pivot
    incident_start: Ints  # (vertex + 1,)
    incident_count: Ints  # (vertex,) never grows: a new clique replaces at least one
    incident: Ints
    alive: Ints  # (clique,)
    outside: Ints  # (clique,) how many members are not in the newest clique
    clique_mark: Ints
    vertex_mark: Ints
    degree: Ints  # (vertex,) an upper bound


@kernel
def _eliminate(graph: _Graph, members: Ints, score: Ints, least: Ints, order: Ints, given: int, done: int) -> int:
    """Go on from `done` pivots until `members` may overflow. `least` bounds each chunk's scores from below."""
    start, first, count, incident, alive, outside, clique_mark, vertex_mark, degree = graph
    for step in range(done, len(order)):
        new = given + step
        if start[new] + len(degree) > len(members):
            return step
        while True:
            chunk = 0
            for other in range(len(least)):
                if least[other] < least[chunk]:
                    chunk = other
            pivot = chunk * _CHUNK
            for vertex in range(pivot, pivot + _CHUNK):
                if score[vertex] < score[pivot]:
                    pivot = vertex
            if score[pivot] == least[chunk]:
                break
            least[chunk] = score[pivot]
        order[step], score[pivot], vertex_mark[pivot] = pivot, _DONE, step

        end = start[new]
        for k in range(first[pivot], first[pivot] + count[pivot]):
            clique = incident[k]
            alive[clique] = 0
            for m in range(start[clique], start[clique + 1]):
                if vertex_mark[members[m]] != step:
                    vertex_mark[members[m]] = step
                    members[end] = members[m]
                    end += 1
        start[new + 1] = end
        others = end - start[new] - 1

        for m in range(start[new], end):
            vertex = members[m]
            for k in range(first[vertex], first[vertex] + count[vertex]):
                clique = incident[k]
                if clique_mark[clique] != step:
                    clique_mark[clique], outside[clique] = step, start[clique + 1] - start[clique]
                outside[clique] -= 1
        for m in range(start[new], end):
            vertex = members[m]
            kept, reach = first[vertex], others
            for k in range(first[vertex], first[vertex] + count[vertex]):
                clique = incident[k]
                if alive[clique] and outside[clique]:
                    incident[kept] = clique
                    kept += 1
                    reach += outside[clique]
                else:
                    alive[clique] = 0
            incident[kept] = new
            count[vertex] = kept + 1 - first[vertex]
            reach = max(others, min(reach, degree[vertex] + others - 1, len(degree) - step - 2))
            degree[vertex] = reach
            fill = reach * (reach - 1) - others * (others - 1)
            score[vertex] += fill - score[vertex] % _CLASS_WEIGHT
            least[vertex // _CHUNK] = min(least[vertex // _CHUNK], score[vertex])
    return len(order)


def _transpose(cliques: Cliques, vertices: int) -> Cliques:
    owner = np.arange(len(cliques.start) - 1).repeat(np.diff(cliques.start))
    return Cliques(
        offsets(np.bincount(cliques.members, minlength=vertices)),
        owner[cliques.members.argsort(kind="stable")],
    )


def _adjacency(cliques: Cliques, vertices: int) -> Cliques:
    incident, start = _transpose(cliques, vertices), np.zeros(vertices + 1, np.int64)
    neighbours = np.empty(8 * len(cliques.members), np.int64)
    while True:
        _list_neighbours(cliques, incident, np.full(vertices, -1), start, neighbours)
        if start[-1] <= len(neighbours):
            return Cliques(start, neighbours[: start[-1]])
        neighbours = np.empty(start[-1], np.int64)


@kernel
def _list_neighbours(cliques: Cliques, incident: Cliques, mark: Ints, start: Ints, neighbours: Ints) -> None:
    """Counts them all, and lists as many as there is room for."""
    end = 0
    for vertex in range(len(mark)):
        mark[vertex] = vertex
        for k in range(incident.start[vertex], incident.start[vertex + 1]):
            clique = incident.members[k]
            for m in range(cliques.start[clique], cliques.start[clique + 1]):
                other = cliques.members[m]
                if mark[other] != vertex:
                    mark[other] = vertex
                    if end < len(neighbours):
                        neighbours[end] = other
                    end += 1
        start[vertex + 1] = end
