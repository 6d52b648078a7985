"""Checkpoints of version 1, which hold the iterate of a restated tree where version 2 holds the given tree's.

Rows across scenarios were partial sums. An LP of one node was the tree that `structure.npz` describes, if that lies
beside the checkpoint: a NumPy archive of "version", the LP's "fingerprint", and the arrays that are read below.
"""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path

import numpy as np

from bqdask.checkpoint.file import Header
from bqdask.errors import InputError
from bqdask.groups.arrangement import Placement
from bqdask.model.fingerprint import fingerprint
from bqdask.model.partial_sums import with_partial_sums
from bqdask.model.point import Point
from bqdask.model.tree import FlatTree
from bqdask.transforms.cutting import Cutting
from bqdask.transforms.stack import Stack
from bqdask.transforms.ties import Ties


def converted(folder: Path, header: Header, iterate: Point, given: FlatTree) -> Point | None:
    """The given tree's iterate, or None if the checkpoint is another problem's."""
    stack = _stored_structure(folder / "structure.npz", given)
    restated = with_partial_sums(tree := stack.apply(given))
    if fingerprint(restated) != header.fingerprint:
        return None
    rows, columns = tree.places_in(restated)
    return stack.backward(iterate.moved(lambda y: y[rows], lambda x: x[columns]))


def _stored_structure(path: Path, given: FlatTree) -> Stack:
    if not path.exists():
        return Stack()
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if stored["fingerprint"] != fingerprint(given):
                return Stack()
            starts = stored["row_start"], stored["column_start"]
            rows, columns = (Placement(start, np.arange(start[-1])) for start in starts)
            cutting = Cutting(stored["parent"], rows, columns, stored["conditional"])
            return Stack([Ties(given, stored["column"], stored["row"]), cutting])
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, and the checkpoint beside it needs it: {error}") from error
