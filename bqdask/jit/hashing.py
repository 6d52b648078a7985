"""A quick hash of integers, for arrays and within kernels."""

from typing import Any

import numpy as np

from bqdask.jit import inlined

ODD, OTHER_ODD, HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93), np.uint64(32)


@inlined
def scramble(number: Any) -> Any:
    mixed = (np.uint64(number) + ODD) * OTHER_ODD
    mixed = (mixed ^ mixed >> HALF) * ODD
    return mixed ^ mixed >> HALF


def scrambled(numbers: Any) -> Any:
    return scramble.py_func(numbers)
