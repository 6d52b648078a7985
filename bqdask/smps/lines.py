"""Many lines at once, so that a large file takes no step of Python for each."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np

from bqdask.arrays import Bools, Ints
from bqdask.smps.block import Block
from bqdask.smps.fields import Fields, split_fixed

Texts = np.ndarray  # of str, as objects

_LINE_END = "\0"  # no text file holds it


class Lines(NamedTuple):
    words: Texts  # the fields of one line after another; the last is ""
    start: Ints  # (line,) in words
    width: Ints  # (line,) its count of fields
    number: Ints  # (line,) in the file

    def fields(self, line: int) -> Fields:
        return self.words[self.start[line] :][: self.width[line]].tolist()

    def field(self, at: int | Ints) -> Texts:
        """This field of each line, and "" where a line has none."""
        return self.words[np.where((at >= 0) & (at < self.width), self.start + at, -1)]

    def only(self, chosen: Bools | Ints | slice) -> Lines:
        return Lines(self.words, self.start[chosen], self.width[chosen], self.number[chosen])

    def pairs(self) -> tuple[Ints, Lines]:
        """The one or two pairs of fields that end each line, each as a line of its own; before them, whose they are."""
        owner = np.arange(len(self.width)).repeat(np.minimum(self.width // 2, 2))
        is_second = np.diff(owner, prepend=-1) == 0
        start = (self.start + self.width % 2)[owner] + 2 * is_second
        return owner, Lines(self.words, start, np.full(len(owner), 2), self.number[owner])


def at_white_space(block: Block) -> Lines:
    words = block.text.replace("\n", f" {_LINE_END} ").split()
    return _cut(block, words)


def in_fixed_columns(block: Block) -> Lines:
    return _cut(block, [word for line in block.lines() for word in (*split_fixed(line), _LINE_END)])


def _cut(block: Block, fields: Fields) -> Lines:
    fields.append("")
    words = np.fromiter(fields, object, len(fields))
    end = np.flatnonzero(words == np.array(_LINE_END, object))
    start = np.append(0, end + 1)[:-1]
    return Lines(words, start, end - start, block.first + np.arange(len(block)))


def mask(truths: Iterable[object]) -> Bools:
    return np.fromiter(truths, bool)


def among(texts: Texts, names: Container[str]) -> Bools:
    return mask(map(names.__contains__, texts.tolist()))


def positions(texts: Texts, index: Mapping[str, int], missing: int) -> Ints:
    return np.fromiter(map(index.get, texts.tolist(), repeat(missing)), np.int64, len(texts))


def mapped(change: Callable[[str], str], texts: Texts) -> Texts:
    return np.fromiter(map(change, texts.tolist()), object, len(texts))
