"""HiGHS behind a stopwatch, so that the Python around it costs the baseline nothing."""

from collections.abc import Callable
from time import process_time
from typing import Any

import highspy
import numpy as np

from benchmarks.peers import LP, model_arguments
from bqdask.support.arrays import Floats


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> None:
        start = process_time()
        status = function(*arguments)
        self.seconds += process_time() - start
        if status == highspy.HighsStatus.kError:
            raise RuntimeError(f"HiGHS refused the call of {function.__name__}")


class ClockedLP:
    """An LP that keeps its basis from one solve to the next. Reading its solution is off the clock."""

    def __init__(self, lp: LP, clock: Stopwatch, **options: Any) -> None:
        self.highs, self.clock = highspy.Highs(), clock
        for name, value in {"output_flag": False, "threads": 1, "solver": "simplex", **options}.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refused {name}={value!r}")
        clock(self.highs.passModel, *model_arguments(lp))

    def solve(self, name: str) -> tuple[Floats, Floats]:
        """The columns' values and the rows' duals."""
        self.clock(self.highs.run)
        if (status := self.highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"{name} is {self.highs.modelStatusToString(status).lower()}")
        solution = self.highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)
