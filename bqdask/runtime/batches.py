"""Running the user's own code in batches on a cluster, as if it had run here: errors and warnings come back."""

import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from pickle import loads
from typing import Any, NamedTuple
from uuid import uuid4

from cloudpickle import dumps
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker

from bqdask.errors import ClusterError, InputError
from bqdask.runtime.adaptive import expected_threads
from bqdask.runtime.monitor import POLL, Monitor

Turn = Callable[[], AbstractContextManager[Any]]


class _Outcome(NamedTuple):
    value: Any
    error: Exception | None
    warnings: list[tuple[str, type[Warning], str, int]]  # text, category, file and line


class Batches:
    def __init__(self, client: Client) -> None:
        self._client, self._monitor = client, Monitor(client)

    def threads(self, is_starting: bool) -> int:
        """Waits until there is a worker, unless bqdask itself `is_starting` one for each core."""
        if is_starting:
            return CPU_COUNT
        return max(sum(self._monitor.threads().values()), expected_threads(self._client))

    def map(self, work: Callable[[Any], Any], batches: Sequence[Any], turn: Turn, places: Sequence[str]) -> list[Any]:
        """`work(batch)` for each, inside `turn()`. Raises the error of the first that fails, and drops the rest."""
        packed_work, *packed = map(_packed, (work, *batches))
        self._monitor.threads()
        label = uuid4().hex
        # A task, not scattered data, so that it outlives its worker.
        shared = self._client.submit(bytes, packed_work, key=("creator", label))
        futures = [
            self._client.submit(_run, shared, batch, turn, key=("build", label, number), priority=-number)
            for number, batch in enumerate(packed)
        ]
        outcomes: list[_Outcome] = []
        try:
            for future, place in zip(futures, places, strict=True):
                outcomes.append(loads(self._result(future, place)))
                if outcomes[-1].error is not None:
                    break
        finally:
            for future in (*futures, shared):
                future.release()
        shown: dict[str, dict[Any, Any]] = {}
        with turn():  # a worker in this very process may still be recording warnings
            for text, category, file, line in (warning for outcome in outcomes for warning in outcome.warnings):
                warnings.warn_explicit(text, category, file, line, registry=shown.setdefault(file, {}))
        if outcomes[-1].error is not None:
            raise outcomes[-1].error
        return [outcome.value for outcome in outcomes]

    def _result(self, future: Future, place: str) -> bytes:
        while True:
            try:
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


def _run(work: bytes, batch: bytes, turn: Turn) -> bytes:
    with turn():
        try:
            function, argument = loads(work), loads(batch)
        except Exception as error:
            fault = f"a worker cannot load the function that makes the models, or its data ({error!r})"
            return dumps(_Outcome(None, ClusterError(f"{fault}: install or upload its modules there"), []))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")  # the client's filters decide
            try:
                value, failure = function(argument), None
            except (Exception, SystemExit) as error:
                value, failure = None, _portable(error)
    return dumps(_Outcome(value, failure, [(str(w.message), w.category, w.filename, w.lineno) for w in caught]))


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
