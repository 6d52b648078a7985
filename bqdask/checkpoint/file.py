"""The checkpoint file. Every later release must read versions 1 and 2, which have this layout:

    the line "bqdask checkpoint 2", and a line with the `Header` as a JSON object, padded to HEADER_BYTES
    little-endian doubles: each node's weight, x, y, and the slacks and multipliers of each kind of bound in turn
    the CRC-32 of all that, as four little-endian bytes

It holds an iterate of the given tree, as a Point: in the user's units, and in the order of the extensive form. A slack
is measured from the tightest bound that the solver knew, which a row may have implied. What the solver did not have,
such as a row that presolve removed, is zero. `version1` tells how that version differs.

Large arrays are mapped from a scratch file, so the client needs no memory for them. The checkpoint itself is never
mapped: Windows could then neither rename nor replace it.
"""

from __future__ import annotations

import json
import mmap
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bqdask.errors import InputError
from bqdask.model.point import Point, blank_iterate
from bqdask.support.files import atomic_path
from bqdask.support.spool import unload, zero_bytes

MAGIC, VERSION = b"bqdask checkpoint ", 2
HEADER_BYTES, CHECKSUM_BYTES = 512, 4
PIECE_BYTES = 1 << 22


class Header(NamedTuple):
    fingerprint: str
    nodes: int
    rows: int
    columns: int
    iteration: int
    mu: float  # the mean of slack * dual / weight


@contextmanager
def writing(path: Path, header: Header) -> Iterator[Point]:
    """An iterate of zeros to fill, which replaces the file if the block succeeds."""
    with atomic_path(path) as temporary:
        content = zero_bytes(_file_size(header), path.parent)
        content.write((MAGIC + f"{VERSION}\n{json.dumps(header._asdict())}\n".encode()).ljust(HEADER_BYTES))
        yield _state(content, header)
        content[-CHECKSUM_BYTES:] = _checksum(content)
        with temporary.open("wb") as file:
            file.writelines(_pieces(content, len(content)))


def read(path: Path) -> tuple[int, Header, Point]:
    """The version first. The iterate stays valid when the file is replaced. Raises InputError, which names the file."""

    def refusal(fault: str) -> InputError:
        return InputError(f"{path} {fault}. It was left as it is; to start afresh, remove it.")

    try:
        with path.open("rb") as file:
            title, _, fields = file.read(HEADER_BYTES).partition(b"\n")
            if not (title.startswith(MAGIC) and title[len(MAGIC) :].isdigit()):
                raise refusal("is damaged, or is not a bqdask checkpoint")
            size = file.seek(0, os.SEEK_END)
            try:
                content = zero_bytes(size, path.parent)
            except OSError:  # a full disk is no reason to refuse
                content = mmap.mmap(-1, size)
            file.seek(0)
            for piece in _pieces(content, size):
                file.readinto(piece)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    if (version := int(title[len(MAGIC) :])) not in (1, VERSION):
        raise refusal(f"has format version {version}, but this bqdask reads only versions 1 and {VERSION}")
    if content[-CHECKSUM_BYTES:] != _checksum(content):
        raise refusal("is damaged: its checksum does not match")
    try:
        header = Header(**json.loads(fields))
        is_whole = len(content) == _file_size(header)
    except (TypeError, ValueError):
        is_whole = False
    if not is_whole:
        raise refusal("is damaged: its header does not describe it")
    return version, header, _state(content, header)


def _count(header: Header) -> int:
    return header.nodes + 5 * (header.rows + header.columns)


def _file_size(header: Header) -> int:
    return HEADER_BYTES + 8 * _count(header) + CHECKSUM_BYTES


def _state(content: mmap.mmap, header: Header) -> Point:
    numbers = np.frombuffer(content, "<f8", _count(header), HEADER_BYTES)
    return blank_iterate(header.nodes, header.rows, header.columns, numbers)


def _checksum(content: mmap.mmap) -> bytes:
    checksum = 0
    for piece in _pieces(content, len(content) - CHECKSUM_BYTES):
        checksum = zlib.crc32(piece, checksum)
    return checksum.to_bytes(CHECKSUM_BYTES, "little")


def _pieces(content: mmap.mmap, end: int) -> Iterator[memoryview]:
    for start in range(0, end, PIECE_BYTES):
        yield memoryview(content)[start : min(start + PIECE_BYTES, end)]
        unload(content)
