"""Building on workers. Functions that are defined inside a test travel as those of a notebook do."""

import gc
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import dask.config
import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.tests.examples import aircond, farmer

from bqdask import (
    ClusterError,
    InputError,
    InputWarning,
    ModelError,
    tree_from_mpisppy,
    tree_from_outcomes,
    tree_from_pyomo,
)
from bqdask.model.node import VECTORS
from bqdask.runtime.connection import connected
from tests.builders.pyomo import test_nodes as nodes
from tests.builders.pyomo.test_mpisppy_models import AIRCOND, awkward, names
from tests.builders.pyomo.test_nodes import demands, stock, with_extra
from tests.runtime.clusters import PATIENCE, eventually, in_process, is_empty

# The fall-back would hide a fault on the workers.
pytestmark = pytest.mark.filterwarnings("error:.*made twice")


@pytest.fixture(scope="module")
def client():
    with connected("processes", 2) as client:
        client.wait_for_workers(2, timeout=PATIENCE)
        yield client


def contents(tree):
    """Every bit of a tree, and which of its nodes share an LP."""
    listed, first_user = [], {}
    for node, attributes in tree.nodes(data=True):
        lp = attributes["lp"]
        matrices = {lag: (m.pattern, m.values.tobytes()) for lag, m in lp.matrices.items()}
        vectors = [getattr(lp, name).tobytes() for name in VECTORS]
        rest = attributes | {"lp": first_user.setdefault(id(lp), node)}
        listed.append((node, rest, vectors, matrices, lp.constant, lp.column_names, lp.row_names))
    return listed, list(tree.edges(data=True)), tree.graph


def uneven_tree(size, seed):
    random = np.random.default_rng(seed)
    tree = nx.DiGraph((int(random.integers(max(0, node - 6), node)), node) for node in range(1, size))
    nx.set_node_attributes(tree, {node: random.uniform(1, 6) for node in tree}, "data")
    return tree


@pytest.mark.parametrize(
    "arguments",
    [
        (names(1), farmer.scenario_creator),
        (names(30), farmer.scenario_creator, {"num_scens": 30}),
        (names(12), aircond.scenario_creator, AIRCOND),
        (names(5), awkward),
    ],
)
def test_workers_make_the_same_tree_of_scenarios(client, arguments):
    assert contents(tree_from_mpisppy(*arguments, scheduler=client)) == contents(tree_from_mpisppy(*arguments))
    eventually(lambda: is_empty(client))


@pytest.mark.parametrize("extend", nodes.EXTENSIONS)
def test_workers_make_the_same_tree_of_nodes(client, extend):
    for tree in demands(3), uneven_tree(24, seed=len(extend.__name__)):
        build = with_extra(extend)
        assert contents(tree_from_pyomo(tree, build, scheduler=client)) == contents(tree_from_pyomo(tree, build))


def test_a_tree_of_any_shape_is_cut_into_batches(client):
    fan = nx.DiGraph([("root", (path, 0)) for path in range(20)] + [((path, 0), (path, 1)) for path in range(20)])
    for tree in nx.path_graph(1, nx.DiGraph), nx.path_graph(9, nx.DiGraph), fan:
        nx.set_node_attributes(tree, {node: 1 + number / 9 for number, node in enumerate(tree)}, "data")
        assert contents(tree_from_pyomo(tree, stock, scheduler=client)) == contents(tree_from_pyomo(tree, stock))


def test_workers_too_make_one_model_for_the_nodes_that_share_a_number(client, tmp_path):
    def count(model, stage, parent):
        (tmp_path / uuid4().hex).touch()

    tree = tree_from_outcomes(3, [[(0.5, 2.5), (0.5, 6.5)]] * 6)
    tree_from_pyomo(tree, with_extra(count), scheduler=client, workers=2)
    assert len(list(tmp_path.iterdir())) <= 2 * 13 + 2 * 7 < len(tree)  # two batches, and one path twice


def test_each_kind_of_scheduler_is_taken(client):
    expected = contents(tree_from_pyomo(demands(), stock))
    for scheduler in "sync", "threads", client.cluster, client.scheduler.address:
        assert contents(tree_from_pyomo(demands(), stock, scheduler=scheduler, workers=2)) == expected


def test_the_models_are_made_on_the_workers(client):
    here = os.getpid()

    def edit(name, model):
        model.cost.expr = int(os.getpid() != here) + model.spare

    tree = tree_from_mpisppy(names(5), awkward, {"edit": edit}, scheduler=client)
    assert [tree.nodes[name]["lp"].constant for name in names(5)] == [1] * 5


SCRIPT = """
import enum, pyomo.environ as pyo, bqdask

class Need(enum.Enum):
    LOW, HIGH = 2, 6

template = pyo.AbstractModel()
template.buy = pyo.Var(bounds=lambda model: (0, 9))

def build(stage, need, parent):
    model = template.create_instance()
    model.meet = pyo.Constraint(expr=model.buy + (parent.buy if parent else 0) >= need.value)
    return model

data = bqdask.tree_from_outcomes(Need.LOW, [[(0.5, need) for need in Need]])
tree = bqdask.tree_from_pyomo(data, build, scheduler="processes", workers=1)
print([lp.row_lower.item() for _, lp in tree.nodes(data="lp")])
"""


def test_a_script_needs_no_guard_and_no_module(tmp_path):
    (tmp_path / "plan.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-W", "error::UserWarning", "plan.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    assert (done.stdout, done.stderr) == ("[2.0, 2.0, 6.0]\n", "")


def test_threads_do_not_mix_the_draws_of_a_global_stream():
    arguments = names(24), farmer.scenario_creator
    expected, interval = contents(tree_from_mpisppy(*arguments)), sys.getswitchinterval()
    with in_process(2) as client, ThreadPoolExecutor(2) as pool:
        sys.setswitchinterval(1e-4)
        try:
            trees = list(pool.map(lambda where: tree_from_mpisppy(*arguments, scheduler=where), [client, "threads"]))
        finally:
            sys.setswitchinterval(interval)
    assert [contents(tree) for tree in trees] == [expected] * 2


def test_scenarios_that_draw_from_one_stream_are_made_here(client):
    def tree(**options):
        random = np.random.default_rng(0)
        kwargs = {"edit": lambda name, model: model.spare.setub(random.uniform(20, 30))}
        return contents(tree_from_mpisppy(names(5), awkward, kwargs, **options))

    with pytest.warns(InputWarning, match="scenario 'scen1' was made twice"):
        assert tree(scheduler=client) == tree()


def test_nodes_that_draw_from_one_stream_are_made_here(client):
    def tree(**options):
        random = np.random.default_rng(0)
        return contents(tree_from_pyomo(demands(), lambda t, _, up: stock(t, random.uniform(), up), **options))

    with pytest.warns(InputWarning, match=r"node 'root.*' was made twice"):
        assert tree(scheduler=client) == tree()


def test_a_refusal_names_the_first_faulty_scenario_or_node(client):
    with pytest.raises(ModelError, match=r"^scenario 'scen2': the model has no active objective$"):
        edit = {"edit": lambda name, model: name >= "scen2" and model.cost.deactivate()}
        tree_from_mpisppy(names(5), awkward, edit, scheduler=client)
    with pytest.raises(ModelError, match="node 'root/0/0': a Pyomo ConcreteModel"):
        tree_from_pyomo(demands(), lambda t, *rest: stock(t, *rest) if t < 2 else None, scheduler=client)
    eventually(lambda: is_empty(client))


@pytest.mark.parametrize("travels", [True, False])
def test_the_creators_error_has_its_scenario_and_traceback(client, travels):
    class NoData(Exception):
        pass

    def fetch_prices(name, model):
        if name == "scen3":
            raise NoData("no prices") if travels else NoData("no prices", threading.Lock())

    with pytest.raises(NoData if travels else RuntimeError, match=r"(?s)no prices.*scenario 'scen3'.*fetch_prices"):
        tree_from_mpisppy(names(5), awkward, {"edit": fetch_prices}, scheduler=client)


def test_warnings_come_back(client):
    def edit(name, model):
        model._mpisppy_node_list[-1].cond_prob = 0.9
        if name == "scen3":
            warnings.warn(f"{name} has old prices", FutureWarning, stacklevel=1)

    with pytest.warns(InputWarning, match="node 'A'"), pytest.warns(FutureWarning, match="scen3 has old prices"):
        tree_from_mpisppy(names(5), awkward, {"edit": edit}, scheduler=client)


def test_what_cannot_reach_the_workers_is_explained(client, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"cannot be sent to the workers .*lock"):
        tree_from_mpisppy(names(5), awkward, {"seed": threading.Lock()}, scheduler=client)
    (tmp_path / "only_here.py").write_text("def creator(name): ...")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ClusterError, match=r"a worker cannot load .*only_here"):
        tree_from_mpisppy(names(5), __import__("only_here").creator, scheduler=client)


def test_a_worker_may_die(client, tmp_path):
    def edit(name, model):
        if name == "scen2" and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)

    tree = tree_from_mpisppy(names(5), awkward, {"edit": edit}, scheduler=client)
    assert contents(tree) == contents(tree_from_mpisppy(names(5), awkward))


def test_a_cluster_without_workers_is_not_waited_for_for_ever():
    with (
        in_process(0) as client,
        dask.config.set({"bqdask.worker-timeout": 0.1}),
        pytest.raises(ClusterError, match="no worker came"),
    ):
        tree_from_pyomo(demands(), stock, scheduler=client)


@pytest.mark.parametrize("options", [{"scheduler": "many"}, {"workers": 0}, {"workers": 1.5}])
def test_faulty_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        tree_from_pyomo(demands(), stock, **options)


@pytest.mark.parametrize("was_collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was(was_collecting):
    (gc.enable if was_collecting else gc.disable)()
    try:
        with pytest.raises(ModelError):
            tree_from_pyomo(demands(), lambda t, *rest: pyo.AbstractModel() if t else stock(t, *rest))
        assert gc.isenabled() == was_collecting
    finally:
        gc.enable()
