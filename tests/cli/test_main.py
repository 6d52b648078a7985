import logging
import os
import re
import subprocess
import sys
from argparse import ArgumentTypeError

import pytest

from bqdask.cli import COMMANDS, values
from bqdask.cli.console import messages_on_stderr
from tests.formats.texts import CORE, INDEP, PLANT, edited, write, write_chain


def process(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=PLANT.parents[1], text=True, stderr=subprocess.PIPE, **options)


def test_help_imports_nothing_slow():
    finished = process("-X", "importtime", "-m", "bqdask", "solve", "--help", stdout=subprocess.PIPE)
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert finished.returncode == 0 and "--scheduler" in finished.stdout
    assert "bqdask.cli" in imported
    assert not imported & {"numba", "dask", "numpy", "scipy", "networkx", "pandas"}


def test_reading_imports_neither_scipy_nor_the_solver():
    finished = process("-X", "importtime", "-m", "bqdask", "info", PLANT, stdout=subprocess.PIPE)
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert finished.returncode == 0 and "networkx" in imported
    assert not imported & {"numba", "dask", "scipy", "pandas"}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(run, command):
    assert command in run("--help").out
    assert run(command, "--help").out.startswith(f"usage: bqdask {command}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "COMMAND"),
        (["solve"], "INPUT"),
        (["solve", "nothing.mps"], "nothing.mps: cannot be read"),
        (["solve", "a", "b"], "got 2 files"),
        (["solve", "a", "b", "c", "d"], "got 4 files"),
        (["solve", PLANT, "--tol", "0"], "--tol: expected a number between 0 and 1"),
        (["solve", PLANT, "--tol", "nan"], "--tol: expected"),
        (["solve", PLANT, "--workers", "0"], "--workers: expected a whole number, 1 or more"),
        (["solve", PLANT, "--max-iter", "2.5"], "--max-iter: expected a whole number"),
        (["solve", PLANT, "--time-limit", "-1"], "--time-limit: expected"),
        (["solve", PLANT, "--scheduler", "thread"], "--scheduler: expected sync, threads, processes or"),
        (["info", PLANT, "--seed", "-1"], "--seed: expected a whole number, 0 or more"),
        (["solve", PLANT, "--sample", "3,x"], "--sample: expected"),
        (["solve", PLANT, "--sample", "2,2,2"], "3 sample sizes for 2 stages"),
        (["solve", PLANT, "--max-nodes", "9"], "the limit is 9 nodes"),
        (["solve", PLANT, "--sample", "1e6", "--max-nodes", "1e13"], "solving the tree .* MB are available"),
        (["solve", PLANT, "--output", "plan.xyz"], "plan.xyz"),
        (["solve", PLANT, "--output", "no/such/folder/plan.csv"], "cannot write"),
        (["export", PLANT], "--output"),
        (["export", PLANT, "--output", "plant.lp"], "must end in .mps"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_prints_no_result(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert re.search(message, err)


def test_a_scheduler_address_needs_a_port_and_a_protocol_that_dask_has():
    for address in ("tcp://head:8786", "head:8786", "tls://[::1]:8786"):
        assert values.scheduler(address) == address
    for address in ("tcp://head", "head:port", "http://head:8787"):
        with pytest.raises(ArgumentTypeError, match="an address such as"):
            values.scheduler(address)


def test_an_error_in_a_file_is_one_line_that_names_the_place(tmp_path):
    write(tmp_path, edited(INDEP, "R2", "R22"))
    finished = process("-m", "bqdask", "solve", tmp_path, "--json", stdout=subprocess.PIPE)
    expected = f"{tmp_path / 'small.sto'}, line 3: row R22 is not in small.cor (did you mean R2?)"
    assert (finished.returncode, finished.stdout, finished.stderr) == (2, "", f"bqdask: error: {expected}\n")


def test_warnings_are_plain_lines_on_stderr_even_when_quiet(run, tmp_path):
    core, _, _ = write(tmp_path, core=edited(CORE, "ENDATA\n", ""))
    finished = run("info", tmp_path, "--json", "--quiet")
    assert finished.err == f"bqdask: warning: {core}: there is no ENDATA line, so the file may be cut short\n"
    assert finished.json["scenarios"] == 4


@pytest.mark.parametrize(("quiet", "shown"), [(False, "bqdask: compiling\n"), (True, "")])
def test_notices_are_shown_unless_quiet(capsys, quiet, shown):
    with messages_on_stderr(quiet):
        logging.getLogger("bqdask.runtime").info("compiling")
    assert capsys.readouterr() == ("", shown)


def test_a_closed_pipe_gives_no_traceback(tmp_path):
    write_chain(tmp_path, 3)
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        finished = process("-m", "bqdask", "info", tmp_path, stdout=pipe)
    assert (finished.returncode, finished.stderr) == (1, "")


@pytest.mark.parametrize("limit", [[], ["--max-nodes", "1e30"]], ids=["nodes", "memory"])
@pytest.mark.parametrize("command", ["solve", "info", "export", "analyze", "frontier", "estimate"])
def test_a_sample_that_is_too_large_gets_the_advice_to_lower_it(run, tmp_path, command, limit):
    more = {"export": [*limit, "--output", tmp_path / "x.mps"], "info": []}.get(command, limit)
    _, out, err = run(command, PLANT, "--sample", 1000000000, *more)
    assert "lower it" in out + err and "only 6 scenarios" in out + err and "--sample N" not in out + err
