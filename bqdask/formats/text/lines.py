"""Many lines at once, so that a large file takes no step of Python for each."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np

from bqdask.formats.text.fields import Fields
from bqdask.support.arrays import Bools, Ints

Texts = np.ndarray  # of str, as objects


class FieldLines(NamedTuple):
    words: Texts  # fields that are equal may share one; the last is ""
    word: Ints  # (field,) in words, for one line after another; the last is that of ""
    start: Ints  # (line,) in word
    width: Ints  # (line,) its count of fields
    number: Ints  # (line,) in the file

    def fields(self, line: int) -> Fields:
        return self.words[self.word[self.start[line] :][: self.width[line]]].tolist()

    def field(self, at: int | Ints) -> Texts:
        """This field of each line, and "" where a line has none."""
        return self.words[self.word_of(at)]

    def word_of(self, at: int | Ints) -> Ints:
        return self.word[np.where((at >= 0) & (at < self.width), self.start + at, -1)]

    def read(self, at: int | Ints, convert: Callable[[Texts], np.ndarray]) -> np.ndarray:
        """`convert(self.field(at))`, where each word is converted only once."""
        word, is_used = self.word_of(at), np.zeros(len(self.words), bool)
        is_used[word] = True
        return convert(self.words[is_used])[is_used.cumsum()[word] - 1]

    def only(self, chosen: Bools | Ints | slice) -> FieldLines:
        return self._replace(start=self.start[chosen], width=self.width[chosen], number=self.number[chosen])

    def pairs(self) -> tuple[Ints, FieldLines]:
        """The one or two pairs of fields that end each line, each as a line of its own; before them, whose they are."""
        owner = np.arange(len(self.width)).repeat(np.minimum(self.width // 2, 2))
        is_second = np.diff(owner, prepend=-1) == 0
        start = (self.start + (self.width & 1))[owner] + 2 * is_second
        return owner, self._replace(start=start, width=np.full(len(owner), 2), number=self.number[owner])


def mask(truths: Iterable[object]) -> Bools:
    return np.fromiter(truths, bool)


def among(texts: Texts, names: Container[str]) -> Bools:
    return mask(map(names.__contains__, texts.tolist()))


def positions(texts: Texts, index: Mapping[str, int], missing: int) -> Ints:
    return np.fromiter(map(index.get, texts.tolist(), repeat(missing)), np.int64, len(texts))


def capitals(texts: Texts) -> Texts:
    return np.fromiter(map(str.upper, texts.tolist()), object, len(texts))
