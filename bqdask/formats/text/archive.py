"""Zip archives. A file in one has the path `archive.zip/name`, and is read in place: nothing is extracted."""

import os
from collections.abc import Collection
from pathlib import Path, PurePosixPath
from typing import IO
from zipfile import BadZipFile, ZipFile, ZipInfo

# zipfile raises RuntimeError for an encrypted file, and for a compression that it does not know.
ZIP_DAMAGE = (BadZipFile, RuntimeError)

_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")  # the second begins an empty archive
_NAMES_SHOWN = 12


def on_disk(path: Path) -> Path:
    """The archive that this path leads into, or else the path itself."""
    return next(filter(os.path.isfile, path.parents), path)


def is_zip(file: IO[bytes]) -> bool:
    file.seek(0)
    return file.read(len(_MAGIC[0])) in _MAGIC


def archived_files(path: Path) -> list[Path] | None:
    """All the files of the archive that this path names or leads into. None if there is no sound archive."""
    try:
        if (archive := on_disk(path)).is_file():  # a pipe must not be read twice
            with archive.open("rb") as file:
                return sorted(_members(ZipFile(file), archive)) if is_zip(file) else None
    except (OSError, ValueError, *ZIP_DAMAGE):  # reading the file will report it
        pass
    return None


def open_member(file: IO[bytes], path: Path) -> tuple[IO[bytes], int]:
    """The archive's file of this path, or its only one; and that file's size. Raises BadZipFile."""
    archive = ZipFile(file)
    members = _members(archive, on_disk(path))
    if len(members) == 1 and path == on_disk(path):
        (path,) = members
    if path not in members:
        raise BadZipFile(f"it names no one file; {contents(on_disk(path), members)}")
    return archive.open(members[path]), members[path].file_size


def contents(archive: Path, files: Collection[Path]) -> str:
    """For a message."""
    names = sorted(file.relative_to(archive).as_posix() for file in files)
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return f"{archive.name} holds {', '.join(names[:_NAMES_SHOWN]) or 'no files'}{more}"


def _members(archive: ZipFile, path: Path) -> dict[Path, ZipInfo]:
    """Without hidden files, such as those that macOS adds."""
    files = {PurePosixPath(info.filename.replace("\\", "/").lstrip("/")): info for info in archive.infolist()}
    return {
        path / name: info
        for name, info in files.items()
        if not info.is_dir() and not any(part.startswith((".", "__MACOSX")) for part in name.parts)
    }
