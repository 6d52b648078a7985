"""The `bqdask` command as a whole process, which `python -m bqdask` also runs."""

import atexit
import gc
import sys

from bqdask.cli import main

# Importing numba and Dask makes many objects and no garbage. Searching them would add a sixth to a short run.
OBJECTS_PER_COLLECTION = 50_000


def run() -> int:
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    return main()


if __name__ == "__main__":
    sys.exit(run())
