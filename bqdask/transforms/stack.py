"""What a transform is, and several in a row."""

from __future__ import annotations

from functools import reduce
from typing import Any, Protocol

from bqdask.model.point import Point


class Transform(Protocol):
    """Restates a problem, which is a tree or one group of its nodes, and keeps its optimum."""

    def apply(self, problem: Any) -> Any:
        """The restated problem."""

    def forward(self, point: Point) -> Point:
        """From a point of the problem to one of the restated problem."""

    def backward(self, point: Point) -> Point:
        """Postsolve: an optimum or a certificate of the restated problem becomes one of the problem."""


class Stack(tuple[Transform, ...]):
    """Transforms in the order in which they are applied. A stack is a transform too."""

    def apply(self, problem: Any) -> Any:
        return reduce(lambda so_far, transform: transform.apply(so_far), self, problem)

    def forward(self, point: Point) -> Point:
        return reduce(lambda so_far, transform: transform.forward(so_far), self, point)

    def backward(self, point: Point) -> Point:
        return reduce(lambda so_far, transform: transform.backward(so_far), reversed(self), point)
