"""What can go wrong on a cluster, as far as its callers must know."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar, runtime_checkable

from bqdask.errors import ClusterError

Value = TypeVar("Value")

# Give up after this many losses of workers with no progress in between: the work itself is probably killing them.
MOST_SETBACKS = 12


class Lost(ClusterError):
    """A value went with its worker. The runner is ready for other work."""


class Impatient(ClusterError):
    """There is no worker, and the caller can wait no longer."""


@runtime_checkable
class Remote(Protocol):
    """What a Runner can also do if its values live in other processes."""

    def snapshot(self, handle: Any) -> None:
        """Copy each part's value to a second worker, so that the handle outlives either."""

    def holds(self, handle: Any) -> bool:
        """Whether a handle is still of use after a loss."""

    def fetch(self, handle: Any, part: int) -> Any:
        """One part's value, which is a tuple."""

    def announce(self, iteration: int, gap: float) -> None:
        """Show the solve's progress in the dashboard."""


def despite_losses(work: Callable[[], Value]) -> Value:
    """Do the work again whenever something that it made is lost."""
    for _ in range(MOST_SETBACKS):
        try:
            return work()
        except Lost:
            continue
    raise too_many_setbacks()


def too_many_setbacks() -> ClusterError:
    return ClusterError(
        f"workers were lost {MOST_SETBACKS} times, with no progress in between. "
        "Their logs may show that they run out of memory or of wall time."
    )
