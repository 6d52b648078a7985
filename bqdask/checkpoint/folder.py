"""The folder that a solve keeps its checkpoint in, and when it writes one."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from bqdask.bq.tasks import Receiver, Runner
from bqdask.checkpoint.file import Header, read, writing
from bqdask.checkpoint.version1 import converted
from bqdask.errors import InputError
from bqdask.ipm.newton import MeasuredIterate
from bqdask.model.fingerprint import fingerprint
from bqdask.model.point import Point, blank_iterate
from bqdask.model.tree import FlatTree
from bqdask.plan.plan import Plan
from bqdask.plan.segments import Segment
from bqdask.runtime.faults import Lost
from bqdask.support.files import check_writable

FILE_NAME = "iterate.bqdask"
# Between two saves, the solve works this many times as long as the last one took...
WORK_PER_SAVE = 15
# ...unless that took under this many seconds, which nobody minds in every iteration.
UNNOTICED = 0.05

_log = logging.getLogger("bqdask")


class CheckpointFolder:
    """Raises InputError at once if the folder cannot be used, or holds a checkpoint that must be refused."""

    def __init__(self, folder: str | os.PathLike[str], tree: FlatTree, digests: Any = None) -> None:
        self.path, self._tree = _checked(folder) / FILE_NAME, tree
        self._problem = Header(fingerprint(tree, digests), len(tree.nodes), tree.rows, tree.columns, 0, 0.0)
        self._due = -math.inf
        self._saving: Future[None] | None = None
        self.first_iteration = self._read()[0].iteration if self.path.exists() else 0
        check_writable(self.path)
        for unfinished in self.path.parent.glob(f".*.{FILE_NAME}"):  # a killed solve's
            with suppress(OSError):  # on Windows, as long as any program has it open
                unfinished.unlink()

    def load(self) -> tuple[Point, float] | None:
        """The iterate and its mu."""
        self.finish()
        if not self.path.exists():
            return None
        header, iterate = self._read()
        _log.info(f"Resuming from iteration {header.iteration} in {self.path}.")
        return iterate, header.mu

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due and (self._saving is None or self._saving.done())

    def save(self, plan: Plan, runner: Runner, point: MeasuredIterate, iteration: int) -> None:
        self.finish()
        self._write(
            plan, partial(runner.stream, plan.unpacked(runner, point.iterate, Segment.iterate)), point, iteration
        )

    def save_meanwhile(self, plan: Plan, runner: Runner, point: MeasuredIterate, iteration: int) -> None:
        """In another thread. A save so short that nobody minds is waited for."""
        self.finish()
        thread = ThreadPoolExecutor(1, "bqdask-checkpoint")
        stream = runner.streamer(plan.unpacked(runner, point.iterate, Segment.iterate))
        self._saving = thread.submit(self._write, plan, stream, point, iteration)
        thread.shutdown(wait=False)
        wait([self._saving], UNNOTICED)

    def finish(self) -> None:
        if saving := self._saving:
            wait([saving])
            self._saving = None
            with suppress(Lost):  # the solve meets the same loss, and deals with it
                saving.result()

    def _write(self, plan: Plan, stream: Callable[[Receiver], None], point: MeasuredIterate, iteration: int) -> None:
        """A full disk does not end the solve, and a broken iterate does not replace a good one."""
        if not math.isfinite(point.errors.worst):
            return
        began, measures = time.monotonic(), point.measures
        mu = abs(plan.factors.objective) * measures.complementarity / (measures.weight or 1.0)
        try:
            with writing(self.path, self._problem._replace(iteration=iteration, mu=mu)) as stored:
                tree = plan.tree
                room = blank_iterate(len(tree.nodes), tree.rows, tree.columns) if plan.outer else stored
                if (iterate := plan.backward(stream, Segment.iterate, room)) is not stored:
                    for (array, _), (values, _) in zip(stored.arrays(), iterate.arrays(), strict=True):
                        array[:] = values
        except InputError as error:
            _log.warning(f"Iteration {iteration} was not saved: {error}")
        cost = time.monotonic() - began
        self._due = time.monotonic() + (WORK_PER_SAVE * cost if cost > UNNOTICED else 0.0)

    def _read(self) -> tuple[Header, Point]:
        version, header, iterate = read(self.path)
        if header.fingerprint == self._problem.fingerprint:
            return header, iterate
        if version == 1 and (own := converted(self.path.parent, header, iterate, self._tree)):
            return header, own
        raise InputError(
            f"{self.path} is the checkpoint of another problem, with {header.nodes:,} nodes, "
            f"{header.rows:,} rows and {header.columns:,} columns. "
            "It was left as it is; name another folder, or remove it."
        )


def _checked(folder: str | os.PathLike[str]) -> Path:
    if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
        raise InputError(f"checkpoint must be the path of a folder, not {folder!r}")
    path = Path(folder).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot keep checkpoints in {path}: {cause}") from error
    return path
