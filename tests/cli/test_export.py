import numpy as np
import pytest

import bqdask
from tests.formats.texts import PLANT, PLANT_OPTIMUM, contents, write
from tests.highs import solve_with_highs


@pytest.mark.parametrize("name", ["plant.mps", "plant.mps.gz", "plant.mps.xz", "plant.smps"])
def test_an_exported_problem_has_the_same_optimum(run, tmp_path, name):
    facts = run("export", PLANT, "--output", tmp_path / name, "--json").json
    assert sorted(facts["files"]) == sorted(map(str, tmp_path.iterdir()))
    assert solve_with_highs(bqdask.read_smps(tmp_path / name)).objective == pytest.approx(PLANT_OPTIMUM)


def test_the_reading_options_shape_the_exported_tree(run, tmp_path):
    options = "--sample", "5,3", "--seed", 7, "--sampling", "mc", "--maximize", "--quiet"
    assert run("export", PLANT, *options, "--output", tmp_path / "drawn.smps") == (0, "", "")
    expected = bqdask.read_smps(PLANT, sample=[5, 3], seed=7, sampling="mc", maximize=True)
    for found, wanted in zip(*(contents(tree)[0] for tree in (bqdask.read_smps(tmp_path), expected)), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-14)
    assert bqdask.read_smps(tmp_path).graph["sense"] == "max"


def test_export_does_not_overwrite_its_input(run, tmp_path):
    paths = write(tmp_path)
    before = [path.read_text() for path in paths]
    code, _, err = run("export", tmp_path, "--sample", 2, "--output", tmp_path / "small.smps")
    assert code == 2 and "small.cor is one of the input files" in err
    assert [path.read_text() for path in paths] == before
