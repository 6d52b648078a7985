"""From bytes to text, however it was encoded."""

import codecs
from collections.abc import Iterator
from itertools import chain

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


def as_single_bytes(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """A file's bytes, turned into UTF-8 if they are UTF-16 or UTF-32, so that they can be cut at line ends."""
    start = next(pieces, b"")
    marked = (encoding for mark, encoding in _WIDE_MARKS.items() if start.startswith(mark))
    wide = next(marked, None) or _WIDE_ZEROS.get(tuple(byte == 0 for byte in start[:4]))
    pieces = chain([start], pieces)
    return map(str.encode, codecs.iterdecode(pieces, wide)) if wide else pieces


def decode(lines: bytes) -> str:
    """Whole lines as text, with LF for every line end and without invisible characters."""
    try:
        text = lines.decode()
    except UnicodeDecodeError:
        text = "".join(map(_decode_line, lines.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode_line(line: bytes) -> str:
    """Line by line, so that a stray byte in a comment does not garble the UTF-8 names elsewhere."""
    for encoding in ("utf-8", "cp1252"):
        try:
            return line.decode(encoding)
        except UnicodeDecodeError:
            continue
    return line.decode("latin-1")
