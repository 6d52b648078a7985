"""A piece of a file that is small enough to handle whole."""

from functools import cached_property

import numpy as np

from bqdask.support.arrays import Bools

_NEWLINE, _TAB, _BLANK, _STAR = b"\n\t *"


class TextBlock:
    """Whole lines, each with its line end. Only LF ends one: a form feed, say, would miscount them."""

    def __init__(self, first: int, text: str) -> None:
        self.first = first  # the number of its first line
        self.text = text
        self.codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)  # one for each character
        self.starts = np.append(0, np.flatnonzero(self.codes == _NEWLINE) + 1)
        self._initials = self.codes[self.starts[:-1]]

    def __len__(self) -> int:
        return len(self._initials)

    def line(self, at: int) -> str:
        return self.text[self.starts[at] : self.starts[at + 1] - 1]

    def lines(self) -> list[str]:
        return self.text.split("\n")[:-1]

    @cached_property
    def is_data(self) -> Bools:
        """Neither blank nor a comment."""
        return (np.maximum.reduceat(self.codes, self.starts[:-1]) > _BLANK) & (self._initials != _STAR)

    @property
    def is_indented(self) -> Bools:
        return (self._initials == _BLANK) | (self._initials == _TAB)

    def holds(self, character: str) -> Bools:
        if character not in self.text:
            return np.zeros(len(self), bool)
        return np.logical_or.reduceat(self.codes == ord(character), self.starts[:-1])
