"""The machine's own limits, against which the kernels can be judged."""

import platform
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from timeit import repeat

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.runs import Run

# 256 MB an array, far beyond any cache.
STREAM_LENGTH = 2**25
# Large enough for BLAS to reach its peak.
MATRIX_ORDER = 1500
# A limit is the best of several tries.
TRIES = 5


def limits(threads: int) -> Iterator[Run]:
    """Every thread works on its own arrays, in calls that release the GIL."""
    streams = np.ones((threads, 2, STREAM_LENGTH))
    matrices = np.ones((threads, 3, MATRIX_ORDER, MATRIX_ORDER))
    yield Run("running")
    with ThreadPoolExecutor(threads) as pool, threadpool_limits(1):

        def billions_a_second(count: int, work: Callable[..., object], arrays: np.ndarray) -> float:
            tries = repeat(lambda: list(pool.map(lambda own: work(*own), arrays)), number=1, repeat=TRIES)
            return threads * count / min(tries) / 1e9

        size = streams[0, 0].nbytes
        figures = {
            "Read, GB/s": billions_a_second(2 * size, np.dot, streams),
            "Read and write, GB/s": billions_a_second(3 * size, lambda a, b: np.add(a, b, out=a), streams),
            "Matrix product, GFLOP/s": billions_a_second(2 * MATRIX_ORDER**3, np.matmul, matrices),
        }
    yield Run("done", figures=figures)


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()
