"""One number for the kernels' source, which is the same on every system."""

import zlib
from collections.abc import Iterable
from pathlib import Path

# A kernel holds code from several files.
_HOMES = (
    "parameters.py",
    "jit/*.py",
    "bq/*.py",
    "symbolic/*.py",
    "structure/graph.py",
    "ipm/kernels/*.py",
    "ipm/state.py",
    "plan/form.py",
)


def digest_of(paths: Iterable[Path]) -> int:
    """Line ends do not count, as git changes them on Windows."""
    return zlib.crc32(b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in paths))


DIGEST = digest_of(path for home in _HOMES for path in sorted(Path(__file__).parents[1].glob(home), key=str))
