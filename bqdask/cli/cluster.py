"""The options that matter only on a cluster or in a batch job."""

from __future__ import annotations

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bqdask.cli import values
from bqdask.errors import InputError


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("on a cluster").add_argument
    add(
        "--worker-timeout",
        type=values.seconds,
        metavar="SECONDS",
        help="give up after this long without a worker (default: 600)",
    )
    add(
        "--dashboard",
        metavar="[HOST:]PORT",
        help="where the dashboard of --scheduler processes listens (default: 127.0.0.1, any free port)",
    )
    add("--performance-report", metavar="FILE.html", help="save Dask's performance report")


@contextmanager
def cluster_options_applied(options: argparse.Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        if "scheduler" in options:
            from bqdask.runtime.settings import configured

            _check(options)
            stack.enter_context(
                configured(
                    worker_timeout=options.worker_timeout,
                    dashboard_address=options.dashboard,
                    performance_report=options.performance_report,
                )
            )
            if options.checkpoint is not None and threading.current_thread() is threading.main_thread():
                # Like Ctrl-C, a queue's warning then ends the solve but not the summary.
                former = signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, former)
        yield


def _check(options: argparse.Namespace) -> None:
    if options.dashboard is not None and options.scheduler != "processes":
        raise InputError("--dashboard needs --scheduler processes; another cluster has a dashboard of its own")
    if options.scheduler in (None, "sync", "threads"):
        for flag in ("--performance-report", "--worker-timeout"):
            if getattr(options, flag[2:].replace("-", "_")) is not None:
                raise InputError(f"{flag} needs a cluster: add --scheduler processes, or a scheduler's address")
