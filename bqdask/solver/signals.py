"""Putting off a SIGTERM until the iterate is saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def deferred_sigterm(notice: threading.Event) -> Iterator[None]:
    """Within the block SIGTERM only sets `notice`. After it, the signal has its former effect.

    If that was to act as Ctrl-C, the notice has seen to it. Only the main thread can handle signals, so in
    any other this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def defer(number: int, frame: object) -> None:
        received.append(number)
        notice.set()

    former = signal.signal(signal.SIGTERM, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if former is None else former)
        if received and former is not signal.default_int_handler:
            signal.raise_signal(signal.SIGTERM)
