"""The lines of a text file, however it was compressed or encoded."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path

from bqdask.errors import InputError

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes of the first two characters give a wide encoding away.
_WIDE_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
# Byte-order marks, zero-width spaces and the end-of-file mark of DOS.
_INVISIBLE = "\ufeff\u200b\x1a"


def read_lines(path: Path) -> list[str]:
    """Raises InputError if the file cannot be read, or is not text."""
    try:
        text = _decode(_decompress(path.read_bytes()))
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: a zero byte shows that this is not a text file, or is damaged")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    # Not splitlines(), which also breaks at form feeds and so miscounts the lines.
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decompress(data: bytes) -> bytes:
    for magic, decompress in _DECOMPRESSORS.items():
        if data.startswith(magic):
            return decompress(data)
    return data


def _decode(data: bytes) -> str:
    marked = (encoding for mark, encoding in _WIDE_MARKS.items() if data.startswith(mark))
    if wide := next(marked, None) or _WIDE_ZEROS.get(tuple(byte == 0 for byte in data[:4])):
        return data.decode(wide)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Line by line, so that a stray byte in a comment does not garble the UTF-8 names elsewhere."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")
