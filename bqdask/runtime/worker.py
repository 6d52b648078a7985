"""A worker of `scheduler="processes"`: `python -m bqdask.runtime.worker FOLDER`.

It reads the scheduler's address from its standard input, and lives until that closes, which also happens if
its parent is killed.
"""

import asyncio
import gc
import logging
import os
import sys
import threading
from importlib import import_module
from pathlib import Path

import dask.config
from distributed import Worker

from bqdask.runtime.settings import BATCHING, LEAN, LOOPBACK
from bqdask.runtime.supervisor import JOINED


def _exit_with_parent(pipe: int) -> None:
    os.read(pipe, 1)
    os._exit(0)


def _take_standard_input() -> int:
    """On Windows, no library can be loaded while a thread waits on the standard input itself."""
    pipe = os.dup(sys.stdin.fileno())
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return pipe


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
    worker.batched_stream.interval = BATCHING
    async with worker:
        Path(folder, JOINED).touch()
        await worker.finished()


if __name__ == "__main__":
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # a task's error reaches the client
    dask.config.set(LEAN)
    import_module("bqdask.ipm.sweeps")
    gc.freeze()  # so that no collection walks through numba and Dask again
    if address := sys.stdin.readline().strip():
        threading.Thread(target=_exit_with_parent, args=[_take_standard_input()], daemon=True).start()
        asyncio.run(_work(address, sys.argv[1]))
