"""The tree that was found in an LP of one node, kept beside its checkpoint. Every later release must read version 1:

    a NumPy .npz archive of "version", the LP's "fingerprint", and the arrays of `Structure` under their names

The checkpoint is then that of `Structure.tree`, and it resumes whatever a later search would find.
"""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path

import numpy as np

from bqdask.errors import InputError
from bqdask.structure.found import Structure
from bqdask.structure.ties import Places
from bqdask.support.files import atomic_path

VERSION = 1
_ARRAYS = "parent", "conditional", "column_start", "row_start"


def write_structure(path: Path, structure: Structure, fingerprint: str) -> None:
    arrays = {**structure.places._asdict(), **{name: getattr(structure, name) for name in (*_ARRAYS, "across")}}
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, version=VERSION, fingerprint=fingerprint, **arrays)


def read_structure(path: Path, fingerprint: str) -> Structure | None:
    """None if it is another problem's."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            if (version := int(stored["version"])) > VERSION:
                raise InputError(f"{path} has version {version}, and needs a later bqdask")
            if stored["fingerprint"] != fingerprint:
                return None
            places = Places(*(stored[name] for name in Places._fields))
            return Structure(places, **{name: stored[name] for name in _ARRAYS}, across=int(stored["across"]))
    except InputError:
        raise
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged, and the checkpoint beside it needs it: {error}") from error
