import io

from bqdask.result.progress import IterationLog
from bqdask.result.records import Iteration


def test_the_log_notes_each_change_of_phase():
    log = IterationLog(file := io.StringIO())
    for number, phase in enumerate(["optimize", "optimize", "feasibility", "feasibility"]):
        log(Iteration(number, 1.0, float("nan"), 0.0, 0.0, float("inf"), 1.0, 1.0, 0.0, phase))
    assert [line.split()[0] for line in file.getvalue().splitlines()] == [
        "iter",
        "0",
        "1",
        "No",
        "iter",
        "2",
        "3",
    ]
