"""A checkpoint of each version resumes. Those of version 1 were written by the releases."""

import shutil
from pathlib import Path

import pytest

import bqdask
from bqdask.checkpoint.file import read
from tests.checkpoint.problems import STORED_ITERATION, capped_workshop, workshop
from tests.runtime.clusters import assert_optimal
from tests.structure.forms import changed

STORED = Path(__file__).parent / "stored"


def stored(name, tmp_path):
    """A copy of the folder, and its problem."""
    folder = shutil.copytree(STORED / name, tmp_path / name)
    if "flat" in name:
        return folder, bqdask.read_smps(folder / "flat.mps.gz")
    return folder, capped_workshop() if "capped" in name else workshop()


@pytest.mark.parametrize(
    "name", ["version1", "version1-capped", "version1-flat", "version1-flat-capped", "version2-capped"]
)
def test_a_stored_checkpoint_resumes_near_the_optimum_and_is_saved_as_version_2(name, tmp_path):
    folder, tree = stored(name, tmp_path)
    cold, first = bqdask.solve(tree), bqdask.solve(tree, checkpoint=folder, max_iter=1)
    assert first.history[0].number == STORED_ITERATION
    errors = "primal_residual", "dual_residual", "gap"
    shares = [getattr(first.history[0], error) / getattr(cold.history[0], error) for error in errors]
    assert max(shares) < 1 and min(shares) < 0.1
    assert read(folder / "iterate.bqdask")[0] == 2

    result = bqdask.solve(tree, checkpoint=folder)
    assert result.history[0][:3] == pytest.approx(first.history[-1][:3], rel=1e-9)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cold.objective, rel=1e-7))
    assert result.iterations <= cold.iterations + 2


@pytest.mark.parametrize("name", ["version1-capped", "version2-capped"])
def test_a_changed_cap_is_refused(name, tmp_path):
    folder, tree = stored(name, tmp_path)
    other_terms = workshop()
    bqdask.bound_expectation(other_terms, "cap", {"x0": 1.0, "x1": 0.25}, upper=8.0)
    for other in capped_workshop(7.0), other_terms, workshop():
        with pytest.raises(bqdask.InputError, match="another problem"):
            bqdask.solve(other, checkpoint=folder)
    assert_optimal(bqdask.solve(tree, checkpoint=folder), tree)


def test_a_flat_lp_that_has_changed_is_refused_and_a_damaged_structure_is_named(tmp_path):
    folder, flat = stored("version1-flat", tmp_path)
    with pytest.raises(bqdask.InputError, match="another problem"):
        bqdask.solve(changed(flat.copy(), constant=1.5), checkpoint=folder)
    (folder / "structure.npz").write_bytes(b"PK")
    with pytest.raises(bqdask.InputError, match=r"structure\.npz is damaged"):
        bqdask.solve(flat, checkpoint=folder)
