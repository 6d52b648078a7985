"""Saving an iterate, and going on from it."""

import copy
import errno
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest

import bqdask
from bqdask.checkpoint.file import read, writing
from bqdask.checkpoint.folder import FILE_NAME
from bqdask.model.fingerprint import fingerprint
from bqdask.model.flattening import flatten
from bqdask.parameters import PRESOLVE
from bqdask.support.spool import LARGEST_IN_MEMORY
from tests.checkpoint.problems import STORED_ITERATION, workshop
from tests.random_trees import random_tree
from tests.runtime.clusters import assert_optimal, in_process

STORED = Path(__file__).parent / "stored" / "version1"


def assert_same_point(line, other):
    assert line.number == other.number
    assert line[1:6] == pytest.approx(other[1:6], rel=1e-9, abs=1e-12)


@pytest.fixture
def saved(tmp_path):
    return shutil.copytree(STORED, tmp_path / "saved")


@pytest.mark.parametrize("seed", range(30))
def test_a_solve_resumes_from_the_very_iterate_with_other_partitions(seed, tmp_path):
    tree = random_tree(seed)
    first = bqdask.solve(tree, scheduler="sync", partitions=3, max_iter=2, checkpoint=tmp_path)
    second = bqdask.solve(tree, scheduler="sync", partitions=2, checkpoint=tmp_path)
    planted = tree.graph["planted"]
    assert second.status == planted.status
    if planted.status == "optimal":
        assert_same_point(second.history[0], first.history[-1])
        assert second.objective == pytest.approx(planted.objective, rel=1e-6, abs=1e-6)


def test_a_checkpoint_passes_between_threads_and_a_cluster(tmp_path):
    tree = workshop()
    first = bqdask.solve(tree, scheduler="threads", max_iter=2, checkpoint=tmp_path)
    with in_process(2) as client:
        second = bqdask.solve(tree, scheduler=client, max_iter=1, checkpoint=tmp_path)
    third = bqdask.solve(tree, scheduler="threads", checkpoint=tmp_path)
    assert_same_point(second.history[0], first.history[-1])
    assert_same_point(third.history[0], second.history[-1])
    assert (second.status, second.iterations) == ("iteration_limit", 3)
    assert_optimal(third, tree)


def test_the_file_holds_the_users_own_values(tmp_path):
    tree = workshop()
    result, lp = bqdask.solve(tree, checkpoint=tmp_path), bqdask.extensive_form(tree)
    *_, state = read(tmp_path / FILE_NAME)
    assert state.x == pytest.approx(result.x.flat, abs=1e-6)
    assert state.y[3:] == pytest.approx(result.duals.flat[3:], abs=1e-6)
    activity = lp.A @ state.x
    for slack, room in zip(state.slacks[2:], (activity - lp.row_lower, lp.row_upper - activity), strict=True):
        assert slack.any()
        assert slack[slack > 0] == pytest.approx(room[slack > 0], abs=1e-6)
    assert state.slacks[1][-2:] == pytest.approx((lp.upper - state.x)[-2:], abs=1e-6)
    assert (state.multipliers[1] - state.multipliers[0])[4:] == pytest.approx(result.reduced_costs.flat[4:], abs=1e-6)


def test_a_checkpoint_of_version_1_still_opens(saved):
    result = bqdask.solve(workshop(), checkpoint=saved)
    *_, state = read(STORED / FILE_NAME)
    assert result.history[0].number == STORED_ITERATION
    assert result.history[0].primal_objective == pytest.approx(bqdask.extensive_form(workshop()).c @ state.x)
    assert_optimal(result, workshop())
    assert {line.phase for line in result.history} == {"optimize"}


@pytest.mark.parametrize("presolved", ["before", "after"])
def test_a_checkpoint_outlives_a_change_of_presolve(presolved, tmp_path, monkeypatch):
    def solve(when, **options):
        with monkeypatch.context() as patch:
            if when != presolved:
                patch.setattr(type(PRESOLVE), "rounds", 0)
            return bqdask.solve(workshop(), checkpoint=tmp_path, **options)

    solve("before", max_iter=3)
    result = solve("after")
    assert_optimal(result, workshop())
    assert result.history[0].number == 3
    assert len({line.number for line in result.history}) == len(result.history)  # one run was enough


def test_pairs_that_the_file_lacks_are_made_up(saved):
    _, header, old = read(STORED / FILE_NAME)
    with writing(saved / FILE_NAME, header) as state:
        state.weight[:], state.x[:], state.y[:] = old.weight, old.x, old.y
    result = bqdask.solve(workshop(), checkpoint=saved)
    assert_optimal(result, workshop())
    assert len({line.number for line in result.history}) == len(result.history)


def test_the_fingerprint_follows_the_numbers_and_not_their_storage():
    tree = workshop()
    original, lp = fingerprint(flatten(tree)), tree.nodes[0, "low"]["lp"]

    def changed(**changes):
        other = copy.deepcopy(tree)
        other.nodes[0, "low"]["lp"] = lp.replace(**changes)
        return fingerprint(flatten(other)) != original

    assert not changed(column_names=["a", "b"], lower=[-0.0, -np.inf], c=lp.c.copy())
    assert changed(c=[300.0, 2.0]) and changed(row_upper=[1.0, np.inf]) and changed(constant=1.0)
    assert changed(A=lp.A.toarray().T) and changed(T={1: lp.T[1]})
    tree.edges[0, (0, "low")]["probability"], tree.edges[0, (0, "high")]["probability"] = 0.25, 0.75
    assert fingerprint(flatten(tree)) != original


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: b"", "is damaged"),
        (lambda content: content[:-9], "is damaged"),
        (lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:], "is damaged"),
        (lambda content: content.replace(b'"iteration": 4', b'"iteration": 5'), "is damaged"),
        (lambda content: content.replace(b"checkpoint 1", b"checkpoint 7"), "has format version 7"),
    ],
)
def test_a_damaged_checkpoint_is_refused_by_name_and_left_alone(saved, spoil, message):
    path = saved / FILE_NAME
    path.write_bytes(content := spoil(path.read_bytes()))
    with pytest.raises(bqdask.InputError, match=f"{path} {message}"):
        bqdask.solve(workshop(), checkpoint=saved)
    assert path.read_bytes() == content


def test_the_checkpoint_of_another_problem_is_refused_and_left_alone(saved):
    with pytest.raises(bqdask.InputError, match=f"{saved / FILE_NAME} is the checkpoint of another problem"):
        bqdask.solve(workshop((3.0, 5.0, 8.0, 4.5)), checkpoint=saved)
    assert (saved / FILE_NAME).read_bytes() == (STORED / FILE_NAME).read_bytes()


def test_a_file_is_no_folder_for_checkpoints(saved):
    with pytest.raises(bqdask.InputError, match="it is not a folder"):
        bqdask.solve(workshop(), checkpoint=saved / FILE_NAME)


def test_a_full_disk_costs_neither_the_solve_nor_the_last_checkpoint(saved, monkeypatch, caplog):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", refuse)
    assert_optimal(bqdask.solve(workshop(), checkpoint=saved), workshop())
    assert "was not saved" in caplog.text
    assert [path.read_bytes() for path in saved.iterdir()] == [(STORED / FILE_NAME).read_bytes()]


@pytest.mark.parametrize("largest_in_memory", [0, LARGEST_IN_MEMORY])
def test_no_file_is_open_or_mapped_when_it_is_replaced_which_windows_refuses(saved, largest_in_memory, monkeypatch):
    replace, process = Path.replace, psutil.Process()

    def replace_as_on_windows(source, target):
        in_use = {file.path for file in (*process.open_files(), *process.memory_maps())}
        if in_use & {str(source), str(target)}:
            raise PermissionError(errno.EACCES, "The file is being used by another process")

        return replace(source, target)

    monkeypatch.setattr("bqdask.support.spool.LARGEST_IN_MEMORY", largest_in_memory)
    monkeypatch.setattr(Path, "replace", replace_as_on_windows)
    *_, earlier = read(saved / FILE_NAME)
    result = bqdask.solve(workshop(), checkpoint=saved)
    _, header, state = read(saved / FILE_NAME)
    assert header.iteration == result.iterations > STORED_ITERATION
    assert state.x == pytest.approx(result.x.flat, abs=1e-6)
    assert np.array_equal(earlier.x, read(STORED / FILE_NAME)[2].x)
    assert [path.name for path in saved.iterdir()] == [FILE_NAME]


def test_a_large_checkpoint_is_resumed_from_a_full_disk(saved, monkeypatch, caplog):
    def refuse(**options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("bqdask.support.spool.LARGEST_IN_MEMORY", 0)
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    result = bqdask.solve(workshop(), checkpoint=saved)
    assert result.history[0].number == STORED_ITERATION and "was not saved" in caplog.text
    assert_optimal(result, workshop())
