import pytest
from dask.diagnostics import Profiler

import bqdask
from graphs import paper_tree


@pytest.mark.parametrize("scheduler", ["sync", "threads"])
def test_dasks_local_diagnostics_see_the_three_tasks(scheduler):
    with Profiler() as profiler:
        result = bqdask.solve(paper_tree.build(), scheduler=scheduler, workers=2, partitions=2)
    assert result.status == "optimal"
    assert {"findy", "updy", "findysparse"} <= {task.key[0] for task in profiler.results}
