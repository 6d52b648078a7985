"""The checked mode finds no overrun in real solves, and every one that is planted."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from bqdask.jit.simd import WIDTHS

ROOT = Path(__file__).parents[2]


# One test, so that the kernels are compiled once however the tests are shared out.
def test_solves_stay_inside_their_arrays_and_planted_overruns_are_named():
    environment = {**os.environ, "BQDASK_CHECKED": "1", "NUMBA_OPT": "0"}
    command = [sys.executable, "-m", "tests.bq.checked"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])

    assert max(found["errors"]) < 1e-7
    for kind in "inner", "dense":
        assert {run["width"] for run in found["runs"] if run[kind]} == set(WIDTHS), kind
    assert any(run["upper"] for run in found["runs"])
    assert found["slices"] > 2

    for access, (inside, outside) in found["accesses"].items():
        assert inside is None, access
        assert re.fullmatch(r"kernel \S+touch: checked\.py:\d+ .* of short, which has 96", outside), access
    assert "writes 8 bytes at offset -8 of" in found["accesses"]["before the start"][1]
    assert re.fullmatch(r"kernel bqdask\.\S+: \w+\.py:\d+ writes .* of \S*factors, which has \d+", found["solve"])
    assert found["stray"].endswith("writes memory that is in none of the kernel's arrays")
    assert found["array"] == [None, "kernel __main__.look_up: index is out of bounds"]
