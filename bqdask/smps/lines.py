"""Many lines at once, so that a large file takes no step of Python for each."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from bqdask.arrays import Bools, Ints, offsets
from bqdask.smps.fields import Fields

Texts = np.ndarray  # of str, as objects


class Lines(NamedTuple):
    """Lines of data, none of them empty."""

    words: Texts  # the fields of one line after another, and then ""
    start: Ints  # (line,) in words
    width: Ints  # (line,) its count of fields
    number: Ints  # (line,) in the file

    @staticmethod
    def of(first: int, lines: list[Fields]) -> Lines:
        width = _widths(lines)
        start, filled = offsets(width), np.flatnonzero(width)
        words = np.fromiter(chain(chain.from_iterable(lines), [""]), object, start[-1] + 1)
        return Lines(words, start[filled], width[filled], first + filled)

    def field(self, at: int | Ints) -> Texts:
        """This field of each line, and "" where a line has none."""
        return self.words[np.where((at >= 0) & (at < self.width), self.start + at, -1)]

    def only(self, chosen: Bools | Ints) -> Lines:
        return Lines(self.words, self.start[chosen], self.width[chosen], self.number[chosen])

    def pairs(self) -> tuple[Ints, Lines]:
        """The one or two pairs of fields that end each line, each as a line of its own; before them, whose they are."""
        owner = np.arange(len(self.width)).repeat(np.minimum(self.width // 2, 2))
        is_second = np.diff(owner, prepend=-1) == 0
        start = (self.start + self.width % 2)[owner] + 2 * is_second
        return owner, Lines(self.words, start, np.full(len(owner), 2), self.number[owner])


def unusual_lines(lines: list[str], fields: list[Fields], keywords: Mapping[str, int]) -> list[int]:
    """The positions of all that may be a header or hold a comment. The others are data, or blank."""
    width, text = _widths(fields), "".join(lines)
    unusual = ~mask(map(str.startswith, lines, repeat((" ", "\t"))))
    for mark in filter(text.__contains__, "*$"):
        unusual |= mask(map(str.__contains__, lines, repeat(mark)))
    short = np.flatnonzero((width > 0) & (width <= 1 + max(keywords.values())))
    unusual[short] |= mask(fields[at][0].upper() in keywords for at in short.tolist())
    return np.flatnonzero(unusual & (width > 0)).tolist()


def mask(truths: Iterable[object]) -> Bools:
    return np.fromiter(truths, bool)


def among(texts: Texts, names: Container[str]) -> Bools:
    return mask(map(names.__contains__, texts.tolist()))


def positions(texts: Texts, index: Mapping[str, int], missing: int) -> Ints:
    return np.fromiter(map(index.get, texts.tolist(), repeat(missing)), np.int64, len(texts))


def mapped(change: Callable[[str], str], texts: Texts) -> Texts:
    return np.fromiter(map(change, texts.tolist()), object, len(texts))


def _widths(lines: list[Fields]) -> Ints:
    return np.fromiter(map(len, lines), np.int64, len(lines))
