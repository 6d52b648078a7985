"""A solve that is itself a task on a cluster, as in `client.map(bqdask.solve, trees)`.

Such a task holds one of the cluster's threads. If all tasks waited for the cluster, none would ever go on.
"""

import sys
import threading
from typing import Any


def holds_worker_thread(current_client: Any) -> bool:
    """Whether this is a task that has not seceded, or a thread that a task has started."""
    if "distributed" not in sys.modules:
        return False
    from distributed.threadpoolexecutor import thread_state as pool
    from distributed.utils import thread_state as task

    if hasattr(task, "execution_state"):
        return getattr(pool, "proceed", True)
    is_workers_own = current_client is not None and current_client.id.startswith("Client-worker-")
    return is_workers_own and threading.current_thread() is not threading.main_thread()


def make_room(client: Any) -> None:
    """Give this task's place back to its worker, if the client may need that worker.

    The task does not rejoin, because factors and ungathered solutions need the cluster after the call.
    """
    from distributed import get_worker, secede
    from distributed.threadpoolexecutor import thread_state as pool
    from distributed.utils import thread_state as task

    if hasattr(task, "start_time") and getattr(pool, "proceed", False) and get_worker().address in client.nthreads():
        secede()
