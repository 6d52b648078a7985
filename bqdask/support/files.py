"""Writing a file whole or not at all, under a name that fits it."""

import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from bqdask.errors import InputError
from bqdask.support.warn import warn_of_input

PathLike = str | os.PathLike[str]

# File systems allow names of 255 bytes, and the temporary name is longer than the target's.
LONGEST_KEPT_NAME = 48
# Extensions that promise a format. Others, such as .txt or .v2, promise none.
_FORMATS = re.compile(
    r"\.(lp|rlp|nl|mod|gms|zpl|osil|cip|cbf|sav|sol|s?mps|core?|time?|sto|stoch"
    r"|[ct]sv|json|ya?ml|xml|html?|md|tex|rtf|pdf|docx?|xlsx?|pptx?|od[stp]|png|jpe?g|gif|svg|eps|ipynb|py"
    r"|parquet|feather|h5|hdf5|nc|mat|np[yz]|pkl|pickle|zip|tar|tgz|7z|rar|gz|gzip|bz2|xz|lzma|lz4|zst)",
    re.IGNORECASE,
)


def check_writable(path: PathLike) -> None:
    """Raise InputError unless `atomic_path` could write this file now. Leaves nothing behind."""
    with _reported(path):
        if not _is_stream(path):
            _create_beside(_target(path)).unlink()


def warn_of_misleading_name(path: Path, fitting: Collection[str], written: str) -> None:
    """Warn the caller of a public writer if the extension promises a format that is not among the `fitting` ones."""
    if _FORMATS.fullmatch(path.suffix) and path.suffix.lower() not in fitting:
        warn_of_input(f"{written}, not the {path.suffix} format that the name says")


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path with the same extension, which replaces `path` if the block succeeds.

    The file keeps the permissions of the one it replaces, and a symbolic link is followed.
    Raises InputError if the file cannot be written, also for an OSError or unencodable text inside the block.

    >>> with tempfile.TemporaryDirectory() as folder:
    ...     with atomic_path(Path(folder, "plan.txt")) as temporary:
    ...         _ = temporary.write_text("all of it")
    ...     os.listdir(folder)
    ['plan.txt']
    """
    with _reported(path):
        if _is_stream(path):
            with tempfile.TemporaryDirectory() as folder:
                temporary = Path(folder, Path(path).name)
                yield temporary
                with temporary.open("rb") as source, open(path, "wb") as stream:
                    shutil.copyfileobj(source, stream)
            return
        target = _target(path)
        temporary = _create_beside(target)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


@contextmanager
def _reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error
    except UnicodeEncodeError as error:
        before, after = error.object[: error.start].split(" ")[-1], error.object[error.start :].split()[0]
        raise InputError(
            f"cannot write {os.fspath(path)}: the name {before[-40:] + after[:40]!a} has a lone surrogate, which is "
            "not text. It comes from bytes that were decoded in the wrong encoding"
        ) from error


def _is_stream(path: PathLike) -> bool:
    """A pipe or a device must be written to: a rename would destroy it."""
    try:
        mode = Path(path).expanduser().stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def _target(path: PathLike) -> Path:
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))
    if target.is_dir() or os.fspath(path).endswith(os.sep):
        raise OSError("it names a folder, not a file")
    if not target.parent.is_dir():
        raise OSError(f"there is no folder {given.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("the file is read-only")
    return target


def _create_beside(target: Path) -> Path:
    # Unlike mkstemp, touch gives the permissions that the umask asks for.
    temporary = target.with_name(f".{secrets.token_hex(6)}.{target.name[-LONGEST_KEPT_NAME:]}")
    temporary.touch(exist_ok=False)
    return temporary
