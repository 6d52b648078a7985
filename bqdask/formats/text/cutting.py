"""The two ways to cut a block's lines into fields."""

from collections.abc import Callable
from itertools import chain

import numpy as np

from bqdask.formats.text.block import TextBlock
from bqdask.formats.text.fields import Fields, split_fixed
from bqdask.formats.text.lines import FieldLines
from bqdask.support.arrays import Ints, offsets

# Cutting in bulk pads every field to the longest, so a block with a longer field is cut line by line.
_LONGEST_FIELD = 127
_BLANK, _CHUNK = ord(" "), 8
_BLANKS = np.frombuffer(b" " * _CHUNK, "<u8")[0]
_FIRST_BYTES = np.array([(1 << 8 * count) - 1 for count in range(_CHUNK + 1)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with no pattern in its bits


def at_white_space(block: TextBlock) -> FieldLines:
    return _in_bulk(block) or _line_by_line(block, str.split)


def in_fixed_columns(block: TextBlock) -> FieldLines:
    return _line_by_line(block, split_fixed)


def _line_by_line(block: TextBlock, split: Callable[[str], Fields]) -> FieldLines:
    lines = list(map(split, block.lines()))
    starts = offsets(list(map(len, lines)))
    return _lines(block, list(chain.from_iterable(lines)), np.arange(starts[-1]), starts)


def _in_bulk(block: TextBlock) -> FieldLines | None:
    """What `str.split` gives, but with one string for all equal fields. None for a text that is not plain."""
    codes = block.codes
    controls = codes[codes < _BLANK]
    if not block.text.isascii() or ((controls != ord("\n")) & (controls != ord("\t"))).any():
        return None
    start, end = np.flatnonzero(np.diff(codes > _BLANK, prepend=False)).reshape(-1, 2).T
    if not len(start) or (end - start).max() > _LONGEST_FIELD:
        return None
    chunks = _padded(codes, start, end - start)
    examples, which = _classes(chunks)
    distinct = chunks.take(examples, axis=1)
    if not np.array_equal(distinct.take(which, axis=1), chunks):  # two fields have one hash
        return None
    return _lines(block, distinct.T.tobytes().decode().split(), which, start.searchsorted(block.starts))


def _padded(codes: np.ndarray, start: Ints, length: Ints) -> np.ndarray:
    """(chunk, field): the fields' characters, eight to a number, and at least one blank after each."""
    chunks = np.empty((length.max() // _CHUNK + 1, len(start)), "<u8")
    room = np.append(codes, np.zeros(len(chunks) * _CHUNK, np.uint8))
    for number, chunk in enumerate(chunks):
        from_each_byte = np.ndarray(len(codes), "<u8", room, offset=number * _CHUNK, strides=(1,))
        kept = _FIRST_BYTES.take(length - number * _CHUNK, mode="clip")
        chunk[:] = ((from_each_byte[start] ^ _BLANKS) & kept) ^ _BLANKS
    return chunks


def _classes(chunks: np.ndarray) -> tuple[Ints, Ints]:
    """One field for each hash, and which of them each field goes with."""
    hashes = np.zeros(chunks.shape[1], np.uint64)
    for chunk in chunks:
        hashes = (hashes ^ (hashes >> 29) ^ chunk) * _MIXER
    # With its position in a hash's low bits, a plain sort will do, which is several times as fast as argsort.
    bits = len(hashes).bit_length()
    keys = np.sort(hashes >> bits << bits | np.arange(len(hashes), dtype=np.uint64))
    order, ascending = (keys & ((1 << bits) - 1)).astype(np.int64), keys >> bits
    is_first, which = np.append(True, ascending[1:] != ascending[:-1]), np.empty_like(order)
    which[order] = is_first.cumsum() - 1
    return order[is_first], which


def _lines(block: TextBlock, words: Fields, which: Ints, starts: Ints) -> FieldLines:
    texts = np.fromiter(chain(words, [""]), object, len(words) + 1)
    numbers = block.first + np.arange(len(block))
    return FieldLines(texts, np.append(which, len(words)), starts[:-1], np.diff(starts), numbers)
