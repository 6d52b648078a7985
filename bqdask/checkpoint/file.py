"""The checkpoint file. Every later release must read version 1:

    the line "bqdask checkpoint 1", and a line with the `Header` as a JSON object, padded to HEADER_BYTES
    the arrays of `State`, in that order, as little-endian doubles
    the CRC-32 of all that, as four little-endian bytes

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
from bqdask.support.arrays import Floats, offsets
from bqdask.support.files import atomic_path
from bqdask.support.spool import unload, zero_bytes

MAGIC, VERSION = b"bqdask checkpoint ", 1
HEADER_BYTES, CHECKSUM_BYTES = 512, 4
PIECE_BYTES = 1 << 22


class Header(NamedTuple):
    fingerprint: str
    nodes: int
    rows: int
    columns: int
    iteration: int
    mu: float  # the mean of slack * dual / weight


class Bounds(NamedTuple):
    """Both are positive, or zero where the solver had no such bound.

    A slack is measured from the tightest bound that the solver knew, which a row may have implied.
    """

    slack: Floats
    dual: Floats


class State(NamedTuple):
    """An iterate in the user's units, and in the order of the extensive form."""

    weight: Floats  # (node,) of its barrier, in units of probability
    x: Floats  # (column,)
    y: Floats  # (row,) d objective / d bound; zero where the solver had no such row
    lower: Bounds  # (column,)
    upper: Bounds
    row_lower: Bounds  # (row,)
    row_upper: Bounds


@contextmanager
def writing(path: Path, header: Header) -> Iterator[State]:
    """A State of zeros to fill, which replaces the file if the block succeeds."""
    with atomic_path(path) as temporary:
        content = zero_bytes(_file_size(header), path.parent)
        content.write((MAGIC + f"{VERSION}\n{json.dumps(header._asdict())}\n".encode()).ljust(HEADER_BYTES))
        yield _state(content, header)
        content[-CHECKSUM_BYTES:] = _checksum(content)
        with temporary.open("wb") as file:
            file.writelines(_pieces(content, len(content)))


def read(path: Path) -> tuple[Header, State]:
    """The State stays valid when the file is replaced. Raises InputError, which names the file."""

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
    if (version := int(title[len(MAGIC) :])) != VERSION:
        raise refusal(f"has format version {version}, but this bqdask reads only version {VERSION}")
    if content[-CHECKSUM_BYTES:] != _checksum(content):
        raise refusal("is damaged: its checksum does not match")
    try:
        header = Header(**json.loads(fields))
        is_whole = len(content) == _file_size(header)
    except (TypeError, ValueError):
        is_whole = False
    if not is_whole:
        raise refusal("is damaged: its header does not describe it")
    return header, _state(content, header)


def _lengths(header: Header) -> list[int]:
    return [header.nodes, header.columns, header.rows, *[header.columns] * 4, *[header.rows] * 4]


def _file_size(header: Header) -> int:
    return HEADER_BYTES + 8 * sum(_lengths(header)) + CHECKSUM_BYTES


def _state(content: mmap.mmap, header: Header) -> State:
    starts = offsets(_lengths(header))
    numbers = np.frombuffer(content, "<f8", starts[-1], HEADER_BYTES)
    weight, x, y, *bounds = np.split(numbers, starts[1:-1])
    return State(weight, x, y, *map(Bounds, bounds[::2], bounds[1::2]))


def _checksum(content: mmap.mmap) -> bytes:
    checksum = 0
    for piece in _pieces(content, len(content) - CHECKSUM_BYTES):
        checksum = zlib.crc32(piece, checksum)
    return checksum.to_bytes(CHECKSUM_BYTES, "little")


def _pieces(content: mmap.mmap, end: int) -> Iterator[memoryview]:
    for start in range(0, end, PIECE_BYTES):
        yield memoryview(content)[start : min(start + PIECE_BYTES, end)]
        unload(content)
