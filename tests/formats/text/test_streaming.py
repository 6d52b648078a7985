"""Files that are larger than one block of the stream, or than the memory."""

import bz2
import gzip
import lzma
import os
import threading
import tracemalloc

import pytest

import bqdask
from tests.formats.texts import CORE, SCENARIOS, contents, edited, read, refused, stoch, strict_warnings, write

pytestmark = strict_warnings
any_compression = pytest.mark.parametrize("module", [gzip, bz2, lzma], ids=["gzip", "bzip2", "xz"])
MB = 10**6


def repeated(module, start, filling, megabytes, end=""):
    """Each format allows one stream after another, so a megabyte is compressed only once."""
    middle = module.compress(filling.encode() * (MB // len(filling)))
    return module.compress(start.encode()) + middle * megabytes + module.compress(end.encode())


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr("bqdask.support.memory.cgroup_allowances", lambda: [200 * MB])


@any_compression
@pytest.mark.parametrize("filling", ["*" + "-" * 98 + "\n", "*", " "], ids=["comments", "one comment", "blanks"])
def test_padding_takes_no_memory(tmp_path, module, filling, little_memory):
    paths = write(tmp_path)
    clean = contents(bqdask.read_smps(*paths))
    start, end = CORE.split("RANGES")
    paths[0].write_bytes(repeated(module, start, filling, 40, "\nRANGES" + end))
    tracemalloc.start()
    try:
        assert contents(bqdask.read_smps(*paths)) == clean
        assert tracemalloc.get_traced_memory()[1] < 25 * MB  # of which xz takes 9 for each stream that is open
    finally:
        tracemalloc.stop()


@any_compression
@pytest.mark.parametrize("filling", ["* padding\n", " B R2 5.0" + " " * 90 + "\n"], ids=["comments", "data"])
def test_a_file_beyond_the_memory_is_refused_from_its_start(tmp_path, module, filling, little_memory):
    paths = write(tmp_path)
    # The damage, 100 MB into 50 GB, would give another error if the reader came to it.
    damaged = repeated(module, stoch(SCENARIOS).split("    B")[0], filling, 100)[:-5]
    paths[2].write_bytes(damaged * 500)
    with refused(r"small.sto: what this file holds needs about [\d,]+ MB of memory, and 200 MB are available"):
        bqdask.read_smps(*paths)


@pytest.mark.parametrize(("filling", "message"), [("x", "a line of over 1,000,000 characters"), ("\0", "a zero byte")])
def test_an_endless_line_is_refused(tmp_path, filling, message):
    (tmp_path / "lp.mps.gz").write_bytes(repeated(gzip, "NAME\nROWS\n", filling, 5000))
    with refused(f"lp.mps.gz, line 3: {message}"):
        bqdask.read_smps(tmp_path / "lp.mps.gz")


def test_memory_that_runs_out_while_reading_names_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr("bqdask.formats.smps.reader.read_stoch", lambda *_, **__: bytes(2**60))
    with refused("small.sto: what this file holds does not fit"):
        read(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_it_does_not_matter_where_a_block_ends(tmp_path, monkeypatch, encoding, line_end):
    path, text = (
        tmp_path / "lp.mps",
        CORE.replace("X1", "X\xe9").replace("\n", "\n* \u20ac\n\n").replace("\n", line_end),
    )
    path.write_bytes(text.encode(encoding))
    whole = contents(bqdask.read_smps(path))
    for size in (5, 7, 64):
        monkeypatch.setattr("bqdask.formats.text.text_file._BLOCK_BYTES", size)
        monkeypatch.setattr("bqdask.formats.text.text_file._BLOCKS_BETWEEN_CHECKS", 500)
        path.write_bytes(text.encode(encoding))
        tree = bqdask.read_smps(path)
        assert (contents(tree), tree.nodes[0]["lp"].column_names[0]) == (whole, "X\xe9")
        path.write_bytes(edited(text, "-1.0", "").encode(encoding))
        with refused("line 37: expected a column.*found 'Y2 S2'"):
            bqdask.read_smps(path)


def test_a_pipe_is_read_even_if_it_needs_a_second_pass(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    data = gzip.compress(CORE.replace("X1 ", "X 1").encode())
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    assert bqdask.read_smps(pipe).nodes[0]["lp"].column_names == ("X 1", "X2", "Y2", "X3")
