import sys

import networkx as nx
import pytest

import bqdask
from bqdask.result.storage import check_solution_path
from bqdask.support.extras import require


@pytest.mark.parametrize(
    ("package", "extra", "use"),
    [
        ("pyomo", "pyomo", lambda: bqdask.tree_from_pyomo(nx.DiGraph(), print)),
        ("pyomo", "pyomo", lambda: bqdask.tree_from_mpisppy(["one"], print)),
        ("pypsa", "pypsa", lambda: bqdask.optimize_pypsa(None)),
        ("linopy", "pypsa", lambda: bqdask.solve_linopy(None)),
        ("pyarrow", "parquet", lambda: check_solution_path("plan.parquet")),
    ],
)
def test_a_missing_extra_says_what_to_install(monkeypatch, package, extra, use):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"pip install {package}.*\[{extra}\]"):
        use()


def test_a_broken_package_is_not_called_missing(monkeypatch, tmp_path):
    (tmp_path / "half_installed.py").write_text("import its_own_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match="its_own_dependency"):
        require("half_installed", "report")
