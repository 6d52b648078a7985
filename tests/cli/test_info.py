import bqdask
from tests.formats.texts import PLANT, write, write_chain
from tests.structure.forms import seasons

TOTALS = ("stages", "scenarios", "nodes", "rows", "columns")


def test_info_gives_the_totals_and_each_period(run):
    facts = run("info", PLANT, "--json").json
    assert [facts[name] for name in TOTALS] == [3, 6, 10, 20, 24]
    assert facts["periods"][1] == {"name": "SUMMER", "nodes": 3, "rows": 2, "columns": 3, "nonzeros": 6}
    assert run("info", PLANT).out.splitlines()[-1].split() == ["AUTUMN", "6", "2", "2", "5"]


def test_info_counts_a_sample(run):
    assert run("info", PLANT, "--sample", "10,20", "--json").json["scenarios"] == 200


def test_info_counts_a_tree_that_is_too_large_to_build(run, tmp_path):
    write_chain(tmp_path, 71, "".join(f" RHS R{t} {value} 0.1\n" for t in range(1, 71) for value in range(10)))
    assert run("info", tmp_path, "--json").json["scenarios"] == 10**70
    code, out, _ = run("info", tmp_path)
    assert code == 0 and "1.000e+70" in out and "--sample" in out
    assert len(out.splitlines()) < 40


def test_info_describes_continuous_laws(run, tmp_path):
    write(tmp_path, "INDEP NORMAL\n B R3 30 4\n")
    facts = run("info", tmp_path, "--json").json
    assert [facts[name] for name in TOTALS] == [3, None, None, None, None]
    assert [period["nodes"] for period in facts["periods"]] == [1, 1, None]
    assert "infinitely many" in run("info", tmp_path).out


def test_info_and_the_log_say_what_was_found_in_a_flat_file(run, tmp_path):
    bqdask.write_mps(seasons((4, 5)), path := tmp_path / "flat.mps")
    facts, words = run("info", path, "--json").json, "a tree of 3 stages, 25 nodes and 20 scenarios"
    assert (facts["nodes"], facts["structure"]["stages"], facts["structure"]["scenarios"]) == (1, 3, 20)
    assert words in run("info", path).out
    assert words in run("solve", path).err
    assert run("info", PLANT, "--json").json["structure"] is None
