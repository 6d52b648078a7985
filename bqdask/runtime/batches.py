"""Running the user's own code in batches on a cluster, as if it had run here: errors and warnings come back."""

import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from operator import getitem
from pickle import loads
from typing import Any, NamedTuple, Self
from uuid import uuid4

from cloudpickle import dumps
from dask.delayed import Delayed, delayed
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker

from bqdask.errors import ClusterError, InputError
from bqdask.runtime.adaptive import expected_threads
from bqdask.runtime.monitor import POLL, Monitor

Turn = Callable[[], AbstractContextManager[Any]]
Work = Callable[[Any], tuple[Any, Any]]  # gives what is sent to the client, and what is kept


class _Outcome(NamedTuple):
    value: Any
    error: Exception | None
    warnings: list[tuple[str, type[Warning], str, int]]  # text, category, file and line


class Batches:
    """Within its block, the workers hold what a batch keeps. After it, only what has come of that in `start`."""

    def __init__(self, client: Client) -> None:
        self._client, self._monitor = client, Monitor(client)
        self._futures: list[Future] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for future in self._futures:
            future.release()

    def threads(self, is_starting: bool) -> int:
        """Waits until there is a worker, unless bqdask itself `is_starting` one for each core."""
        if is_starting:
            return CPU_COUNT
        return max(sum(self._monitor.threads().values()), expected_threads(self._client))

    def map(
        self, work: Work, batches: Sequence[Any], turn: Turn, places: Sequence[str], *, hold: bool = False
    ) -> tuple[list[Any], list[Delayed]]:
        """What `work(batch)`, inside `turn()`, sends and keeps for each. Raises the error of the first that fails.

        Unless the workers `hold` it, what is kept is a recipe that runs the batch again, on any scheduler.
        """
        packed_work, *packed = map(_packed, (work, *batches))
        self._monitor.threads()
        label = uuid4().hex
        # A task, not scattered data, so that it outlives its worker.
        shared = self._submit(bytes, packed_work, key=("creator", label))
        recipe, reports, kept = delayed(packed_work), [], []
        for number, batch in enumerate(packed):
            options = {"key": ("build", label, number), "priority": -number}
            if hold:
                run = self._submit(_run, shared, batch, turn, **options)
                reports.append(self._submit(getitem, run, 0, key=("report", label, number), priority=1))
            else:
                run = delayed(_run)(recipe, batch, turn)
                reports.append(self._submit(_report, shared, batch, turn, **options))
            kept.append(delayed(_kept)(run))
        outcomes: list[_Outcome] = []
        for report, place in zip(reports, places, strict=True):
            outcomes.append(loads(self._result(report, place)))
            if outcomes[-1].error is not None:
                break
        shown: dict[str, dict[Any, Any]] = {}
        with turn():  # a worker in this very process may still be recording warnings
            for text, category, file, line in (warning for outcome in outcomes for warning in outcome.warnings):
                warnings.warn_explicit(text, category, file, line, registry=shown.setdefault(file, {}))
        if outcomes[-1].error is not None:
            raise outcomes[-1].error
        return [outcome.value for outcome in outcomes], kept

    def start(self, calls: list[Delayed], place: str) -> list[Future]:
        """Their Futures, once all are done. Raises the error of one that fails."""
        futures = self._client.compute(calls, optimize_graph=False)
        try:
            for future in futures:
                if future.status != "finished":
                    self._result(future, place, fetch=False)
        except BaseException:
            self._futures += futures
            raise
        return futures

    def _submit(self, *call: Any, **options: Any) -> Future:
        self._futures.append(self._client.submit(*call, **options))
        return self._futures[-1]

    def _result(self, future: Future, place: str, fetch: bool = True) -> Any:
        while True:
            try:
                if not fetch and future.exception(POLL) is None and not future.cancelled():
                    return None
                return future.result(POLL)
            except TimeoutError:
                self._monitor.threads()  # gives up if they stay away
            except KilledWorker as error:
                raise ClusterError(
                    f"workers died while building {place}. Their logs may show that they run out of memory."
                ) from error
            except Exception:
                self._monitor.check_connection()  # without one, Dask raises errors of many kinds
                raise


def _packed(value: Any) -> bytes:
    """Functions and classes of a script or notebook go whole, with the globals that they use."""
    try:
        return dumps(value)
    except Exception as error:
        raise InputError(
            f"the function that makes the models, or its data, cannot be sent to the workers ({error}): "
            "open files and connections inside it, or leave out the scheduler"
        ) from error


def _run(work: bytes, batch: bytes, turn: Turn) -> tuple[bytes, Any]:
    with turn():
        try:
            function, argument = loads(work), loads(batch)
        except Exception as error:
            fault = f"a worker cannot load the function that makes the models, or its data ({error!r})"
            return dumps(_Outcome(None, ClusterError(f"{fault}: install or upload its modules there"), [])), None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")  # the client's filters decide
            try:
                (value, kept), failure = function(argument), None
            except (Exception, SystemExit) as error:
                value, kept, failure = None, None, _portable(error)
    return dumps(_Outcome(value, failure, [(str(w.message), w.category, w.filename, w.lineno) for w in caught])), kept


def _report(work: bytes, batch: bytes, turn: Turn) -> bytes:
    return _run(work, batch, turn)[0]


def _kept(run: tuple[bytes, Any]) -> Any:
    """A batch that is run again may fail, though it did not at first."""
    report, kept = run
    if kept is None:
        raise loads(report).error
    return kept


def _portable(error: BaseException) -> Any:
    """A copy that survives the journey, with its traceback as a note unless it is bqdask's own refusal."""
    copy = None
    with suppress(Exception):
        copy = loads(dumps(error))
    if copy is None or str(copy) != str(error):
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.__notes__ = list(getattr(error, "__notes__", ()))
    if not isinstance(error, InputError):
        copy.add_note("On the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    return copy
