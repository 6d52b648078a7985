"""Lets a task use a thread pool's idle threads."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any


@dataclass
class Team:
    """A runner with a thread pool sets `pool`. Without one, a task does all its jobs itself."""

    pool: Executor | None = None
    size: int = 1

    def run(self, work: Callable[[Any], None], jobs: Sequence[Any]) -> None:
        """The caller works too, and waits only for jobs that have begun. So a busy pool cannot block it."""
        waiting = deque(jobs)

        def take_jobs() -> None:
            while waiting:
                job = None
                with suppress(IndexError):  # another thread was quicker
                    job = waiting.popleft()
                if job is not None:
                    work(job)

        helpers = [self.pool.submit(take_jobs) for _ in range(min(self.size, len(jobs)) - 1)] if self.pool else []
        try:
            take_jobs()
        finally:
            waiting.clear()
            wait(helpers := [helper for helper in helpers if not helper.cancel()])
        for helper in helpers:
            helper.result()

    def __reduce__(self) -> tuple[Any, ...]:
        return Team, ()
