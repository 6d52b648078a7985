import gc

import pytest

import bqdask
from bqdask.model.flattening import flatten
from tests.formats.texts import BLOCKS, INDEP, SCENARIOS, read, refused, write, write_chain
from tests.highs import solve_with_highs


def coin_flips(stages):
    return "".join(f" RHS R{t} 0 0.5\n RHS R{t} 2 0.5\n" for t in range(1, stages))


@pytest.mark.parametrize("sample", [None, 3, [2, 5]])
@pytest.mark.parametrize("sections", [INDEP + BLOCKS, SCENARIOS], ids=["laws", "scenarios"])
def test_the_size_is_known_before_the_tree_is_built(tmp_path, sections, sample):
    program = bqdask.load_smps(*write(tmp_path, sections))
    size, form = program.size(sample), bqdask.extensive_form(program.tree(sample))
    assert (size.rows, size.columns, size.nonzeros) == (*form.A.shape, form.A.nnz)
    assert (size.nodes, size.scenarios) == (len(form.tree.nodes), form.tree.scenarios)


def test_max_nodes_is_the_largest_tree_that_is_built(tmp_path):
    assert len(read(tmp_path, max_nodes=7)) == 7
    with refused("4 scenarios and 7 nodes, and the limit is 6 nodes.*--sample.*--max-nodes"):
        read(tmp_path, max_nodes=6)
    with refused("1,000,000 scenarios and 1,001,001 nodes"):
        read(tmp_path, sample=1000)


def test_a_tree_that_does_not_fit_in_memory_is_refused(tmp_path):
    with refused("building the tree of 1.000e.12 scenarios .* MB are available. --sample"):
        read(tmp_path, sample=10**6, max_nodes=10**13)


def test_a_containers_memory_limit_counts(tmp_path, monkeypatch):
    monkeypatch.setattr("bqdask.support.memory.cgroup_allowances", lambda: [10**8])
    assert len(read(tmp_path)) == 7
    with refused("building the tree of 490,000 scenarios"):
        read(tmp_path, sample=700)


def test_a_count_beyond_floats_is_exact_and_is_refused(tmp_path):
    program = bqdask.load_smps(*write_chain(tmp_path, 1200, coin_flips(1200)))
    assert program.size().scenarios == 2**1199
    with refused("8.609e.360 scenarios"):
        program.tree()


def test_a_chain_of_5000_stages_is_read(tmp_path):
    tree = bqdask.read_smps(*write_chain(tmp_path, 5000, " RHS R4999 11 1\n"))
    assert flatten(tree).stages == 5000
    assert solve_with_highs(tree).objective == pytest.approx(5000 * 5001 / 2 + 10)


def test_data_is_inherited_along_a_line_of_3000_scenarios(tmp_path):
    line = "".join(f" SC S{n} S{n - 1} 1 T3\n B R3 {n}\n" for n in range(1, 3000))
    tree = read(tmp_path, f"SCENARIOS\n SC S0 ROOT 1 T2\n X3 COST 7\n{line}", normalize=True)
    last = tree.nodes[len(tree) - 1]
    assert (len(tree), last["scenario"], last["lp"].c[0], last["lp"].row_lower[0]) == (3002, "S2999", 7, 2999)


def test_reading_leaves_the_garbage_collector_on(tmp_path):
    with refused("impossible bounds"):
        read(tmp_path, "INDEP\n LO BND X2 16 1\n")
    assert gc.isenabled()
