"""The compressed formats that are read and written."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO


class Compression(NamedTuple):
    magic: bytes  # how such a file begins
    open: Callable[..., Any]


COMPRESSIONS = {
    ".gz": Compression(b"\x1f\x8b", gzip.open),
    ".bz2": Compression(b"BZh", bz2.open),
    ".xz": Compression(b"\xfd7zXZ", lzma.open),
}
DAMAGE = (EOFError, zlib.error, lzma.LZMAError)


def expanded(file: IO[bytes]) -> IO[bytes]:
    """The file's content from its start, as a stream. The first bytes tell the format, whatever the name."""
    file.seek(0)
    start = file.read(max(len(compression.magic) for compression in COMPRESSIONS.values()))
    file.seek(0)
    return next((opener(file) for magic, opener in COMPRESSIONS.values() if start.startswith(magic)), file)


def open_for_text(path: Path, suffix: str) -> TextIO:
    """Open a file for writing, with the compression that this suffix names, if any."""
    compression = COMPRESSIONS.get(suffix.lower())
    return (compression.open if compression else open)(path, "wt", encoding="utf-8")


def plain_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in COMPRESSIONS else path
