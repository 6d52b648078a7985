"""A worker of `scheduler="processes"`: `python -m bqdask.runtime.worker ADDRESS FOLDER`.

It lives until its standard input closes, which also happens if its parent is killed.
"""

import asyncio
import logging
import os
import sys
import threading
from importlib import import_module

from distributed import Worker

from bqdask.runtime.settings import LOOPBACK


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


async def _work(scheduler: str, folder: str) -> None:
    # Without a memory limit nothing is spilled: every iteration reads all the factors.
    worker = Worker(
        scheduler,
        nthreads=1,
        memory_limit=0,
        local_directory=folder,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
    )
    async with worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # a task's error reaches the client
    import_module("bqdask.ipm.sweeps")
    asyncio.run(_work(*sys.argv[1:]))
