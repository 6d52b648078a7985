import shutil
from collections import Counter

import pytest

import bqdask
from bqdask.runtime.graph import sweep_graph
from tests.runtime.clusters import production


def test_the_graph_has_the_tasks_that_an_iteration_runs(monkeypatch):
    built = []

    def recording(*arguments):
        built.append(sweep_graph(*arguments))
        return built[-1]

    monkeypatch.setattr("bqdask.runtime.local.sweep_graph", recording)
    bqdask.solve(production(), scheduler="threads", workers=2, partitions=3, max_iter=1)
    ran = {(*key[:2], key[-1]) for graph in built for key in graph.tasks}
    graph = bqdask.iteration_graph(production(), partitions=3)
    assert {(*key[:2], key[-1]) for key in graph} == {
        key for key in ran if key[1].split()[0] in ("factor", "predict", "correct")
    }
    assert {dependency for task in graph.values() for dependency in task.dependencies} <= graph.keys()
    kinds = Counter(key[0] for key in graph)
    assert (kinds["findy"], kinds["updy"], kinds["findysparse"]) == (3, 5, 6)


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_the_picture_names_each_task(tmp_path):
    graph = bqdask.iteration_graph(production(), partitions=2)
    graph.visualize(tmp_path / "graph.svg")
    picture = (tmp_path / "graph.svg").read_text()
    assert [picture.count(f">{name}<") for name in ("findy 1", "updy 2", "findysparse 1")] == [1, 5, 2]
    assert graph._repr_svg_() == picture
    with pytest.raises(bqdask.InputError, match="extension"):
        graph.visualize(tmp_path / "graph.txt")
