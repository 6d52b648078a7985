import bz2
import gzip
import lzma
import warnings

import highspy
import networkx as nx
import numpy as np
import pytest

import bqdask
from bqdask import NodeLP
from tests import instances
from tests.formats.texts import PLANT, PLANT_OPTIMUM, SCENARIOS, read, refused, strict_warnings, warned
from tests.highs import solve_with_highs

pytestmark = strict_warnings


def read_by_highs(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    return highs


def optimum_by_highs(path):
    highs = read_by_highs(path)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def random_bounds(rng, size):
    lower = rng.normal(size=size)
    upper = lower + rng.choice([0, 1], size) * rng.random(size)
    return np.where(rng.random(size) < 0.4, -np.inf, lower), np.where(rng.random(size) < 0.4, np.inf, upper)


def random_lp(rng, shapes):
    """An LP of the last of these shapes, whose pattern, lags and kinds of bounds are its own."""
    rows, columns = shapes[-1]
    A, *T = (rng.normal(size=(rows, width)) * (rng.random((rows, width)) < 0.5) for _, width in shapes[::-1])
    lagged = {lag: matrix for lag, matrix in enumerate(T, 1) if rng.random() < 0.7}
    bounds = (*random_bounds(rng, rows), *random_bounds(rng, columns))
    named = dict(zip(("row_lower", "row_upper", "lower", "upper"), bounds, strict=True))
    c = rng.normal(size=columns) * rng.choice([0, 1], columns)
    return NodeLP(c, A, T=lagged, constant=rng.choice([0, 0, 0, 0, 2.5]), **named)


def uniform_tree(seed):
    """Stages of one shape each, which are independent for an even seed."""
    rng = np.random.default_rng(seed)
    shapes = [(rng.integers(3), rng.integers(1, 4))]
    tree, layer = nx.DiGraph(sense=rng.choice(["min", "max"])), [()]
    tree.add_node((), lp=random_lp(rng, shapes))
    for _ in range(rng.integers(4)):
        shapes.append(tuple(rng.integers(4, size=2)))
        family = []
        for parent in layer:
            if seed % 2 or not family:
                family = [(random_lp(rng, shapes), p) for p in rng.dirichlet(np.ones(rng.integers(1, 4)))]
            for child, (lp, probability) in enumerate(family):
                tree.add_node((*parent, child), lp=lp)
                tree.add_edge(parent, (*parent, child), probability=probability)
        layer = [child for parent in layer for child in tree[parent]]
    return tree


def assert_same_lp(tree, other):
    form, copy = bqdask.extensive_form(tree), bqdask.extensive_form(other)
    for name in ("c", "lower", "upper", "row_lower", "row_upper", "constant"):
        np.testing.assert_allclose(getattr(copy, name), getattr(form, name), rtol=1e-13, atol=1e-15)
    assert (copy.sense, (copy.A != form.A).nnz) == (form.sense, 0)


@pytest.mark.parametrize("seed", range(60))
def test_both_formats_read_back_as_the_same_lp(tmp_path, seed):
    tree = uniform_tree(seed)
    bqdask.write_mps(tree, tmp_path / "whole.mps")
    assert_same_lp(tree, bqdask.read_smps(tmp_path / "whole.mps"))
    copy = bqdask.read_smps(bqdask.write_smps(tree, tmp_path / "tree"))
    assert_same_lp(tree, copy)
    assert nx.is_isomorphic(copy, tree)

    form, lp = bqdask.extensive_form(tree), read_by_highs(tmp_path / "whole.mps").getLp()
    found = lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_, [lp.offset_]
    expected = form.c, form.lower, form.upper, form.row_lower, form.row_upper, [form.constant]
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(expected), rtol=1e-13)


def test_highs_solves_the_exported_file_to_the_same_optimum(tmp_path):
    bqdask.write_mps(bqdask.read_smps(PLANT), tmp_path / "plant.mps.gz")
    (tmp_path / "plant.mps").write_bytes(gzip.decompress((tmp_path / "plant.mps.gz").read_bytes()))
    assert optimum_by_highs(tmp_path / "plant.mps") == pytest.approx(PLANT_OPTIMUM)
    assert read_by_highs(tmp_path / "plant.mps").getLp().col_names_[2:4] == ["STOCK1_0", "MAKE2_1"]


def test_awkward_names_stay_distinct_and_readable(tmp_path):
    names = ["a b", "a_b", "*", "", "RHS", "obj", "'MARKER'", "é[1,\t2]", "SC"]
    size = len(names)
    root = NodeLP(np.arange(size), np.eye(size), row_lower=1, column_names=names, row_names=names)
    tree = nx.DiGraph(name="two words")
    tree.add_node(0, lp=root)
    bqdask.write_mps(tree, tmp_path / "root.mps")
    assert optimum_by_highs(tmp_path / "root.mps") == 36
    for child in (1, 2):
        tree.add_node(child, lp=root.replace(c=np.full(size, child), T=np.eye(size)), scenario="same")
        tree.add_edge(0, child, probability=0.5)
    copy = bqdask.read_smps(bqdask.write_smps(tree, tmp_path))
    assert_same_lp(tree, copy)
    assert copy.nodes[0]["lp"].column_names[:2] == ("a_b_", "a_b")


def test_scenarios_keep_their_names(tmp_path):
    copy = bqdask.read_smps(bqdask.write_smps(read(tmp_path, SCENARIOS), tmp_path / "copy.smps"))
    assert nx.get_node_attributes(copy, "scenario") == {3: "A", 4: "B", 5: "C"}


def test_uneven_trees_are_refused_as_smps_and_leave_old_files_alone(tmp_path):
    tree = bqdask.read_smps(PLANT)
    bqdask.write_smps(tree, tmp_path / "plant.smps")
    before = {file: file.read_text() for file in tmp_path.iterdir()}
    tree.nodes[9]["lp"] = NodeLP([1.0])
    with refused("node 9 has 0 rows and 1 columns, and node 4 .* write_mps"):
        bqdask.write_smps(tree, tmp_path / "plant.smps")
    tree.remove_nodes_from([8, 9])
    with refused("node 3 is a leaf before the last stage"):
        bqdask.write_smps(tree, tmp_path / "plant.smps")
    assert {file: file.read_text() for file in tmp_path.iterdir()} == before
    bqdask.write_mps(tree, tmp_path / "uneven.mps")
    assert optimum_by_highs(tmp_path / "uneven.mps") == pytest.approx(solve_with_highs(tree).objective)


def test_probabilities_that_scenarios_cannot_express_are_warned_of(tmp_path):
    tree = bqdask.read_smps(PLANT)
    tree.edges[1, 4]["probability"] = 0.59
    with warned("node 1: .* own probability is 0.2475, not 0.25"):
        bqdask.write_smps(tree, tmp_path / "plant")


@pytest.mark.parametrize("write", [bqdask.write_mps, bqdask.write_smps])
def test_a_path_that_cannot_be_written_is_refused(tmp_path, write):
    with refused("cannot write .* there is no folder"):
        write(bqdask.read_smps(PLANT), tmp_path / "missing" / "plant.mps")


@instances.needs_instances
@pytest.mark.parametrize("name", ["fxm3_6", "sgpf5y3", "lands3-indep", "watc-16", "dakota", "app0110R", "e226"])
def test_a_public_problem_survives_both_formats(tmp_path, name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*--normalize")
        tree = instances.read(name)
        assert_same_lp(tree, bqdask.read_smps(bqdask.write_smps(tree, tmp_path / name)))
    bqdask.write_mps(tree, tmp_path / "whole.mps")
    assert_same_lp(tree, bqdask.read_smps(tmp_path / "whole.mps"))


@pytest.mark.parametrize(
    ("write", "name", "extension"),
    [
        (bqdask.write_mps, "x.lp", ".lp"),
        (bqdask.write_mps, "x.LP.gz", ".LP"),
        (bqdask.write_mps, "x.mps.zip", ".zip"),
        (bqdask.write_mps, "x.smps", ".smps"),
        (bqdask.write_smps, "x.lp", ".lp"),
        (bqdask.write_smps, "x.mps", ".mps"),
        (bqdask.write_smps, "x.smps.gz", ".gz"),
    ],
)
def test_a_name_of_another_format_is_warned_of(tmp_path, write, name, extension):
    with warned(f"{name} is written as S?MPS.*, not the {extension} format") as caught:
        write(bqdask.read_smps(PLANT), tmp_path / name)
    assert caught[0].filename == __file__
    assert any(tmp_path.glob(f"{name}*"))


@pytest.mark.parametrize("name", ["x", "x.txt", "x.MPS", "plant.v2", "risk-0.5"])
def test_a_name_that_promises_no_other_format_is_not(tmp_path, name):
    bqdask.write_mps(bqdask.read_smps(PLANT), tmp_path / name)
    assert solve_with_highs(bqdask.read_smps(tmp_path / name)).objective == pytest.approx(PLANT_OPTIMUM)


@pytest.mark.parametrize(("extension", "module"), [("bz2", bz2), ("xz", lzma)])
def test_the_name_chooses_the_compression(tmp_path, extension, module):
    for name in ("x.mps", f"x.mps.{extension}"):
        bqdask.write_mps(bqdask.read_smps(PLANT), tmp_path / name)
    assert module.decompress((tmp_path / name).read_bytes()) == (tmp_path / "x.mps").read_bytes()
