import os
import stat

import pytest

from bqdask import InputError
from bqdask.support.files import atomic_path, check_writable


def write(path, text):
    with atomic_path(path) as temporary:
        temporary.write_text(text)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_new_file_has_ordinary_permissions_and_an_old_one_keeps_its_own(tmp_path):
    ordinary, path = tmp_path / "ordinary", tmp_path / "plan.csv"
    ordinary.touch()
    write(path, "one")
    assert path.stat().st_mode == ordinary.stat().st_mode
    path.chmod(0o640)
    write(path, "two")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("two", 0o640)


def test_a_link_is_written_through(tmp_path):
    link = tmp_path / "latest.csv"
    link.symlink_to("plan.csv")
    write(link, "new")
    assert link.is_symlink()
    assert (tmp_path / "plan.csv").read_text() == "new"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe.csv"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(pipe, "through")
        assert reader.read() == "through"
    assert pipe.is_fifo()


@pytest.mark.parametrize(("name", "cause"), [("absent/plan.csv", "there is no folder"), (".", "names a folder")])
def test_an_unwritable_path_is_refused_with_the_cause(tmp_path, name, cause):
    with pytest.raises(InputError, match=f"cannot write .*{cause}"):
        check_writable(tmp_path / name)


def test_the_check_leaves_nothing_behind(tmp_path):
    check_writable(tmp_path / ("long" * 62 + ".csv"))
    assert not list(tmp_path.iterdir())
