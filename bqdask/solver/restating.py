"""The tree that is solved in place of the user's, and the way back."""

from __future__ import annotations

import logging
import os
from functools import partial
from typing import NamedTuple

from bqdask.checkpoint.folder import kept_structure
from bqdask.ipm.warm import Guess
from bqdask.model.partial_sums import with_partial_sums, with_partial_values
from bqdask.model.tree import FlatTree
from bqdask.result.restriction import restricted
from bqdask.result.result import Result
from bqdask.structure.found import Structure
from bqdask.structure.search import find_structure

_log = logging.getLogger("bqdask")


class Restated(NamedTuple):
    given: FlatTree
    structure: Structure | None
    found: FlatTree  # in an LP of one node; or else the given one
    tree: FlatTree  # without rows across scenarios

    @property
    def gathers(self) -> bool:
        """The solution of one node cannot stay spread over a cluster."""
        return self.structure is not None

    def guess(self, guess: Guess) -> Guess:
        """From one for the given tree to one for `tree`."""
        if self.structure:
            guess = Guess(*self.structure.places.reduce_point(*guess))
        return guess if self.tree is self.found else Guess(*with_partial_values(self.found, self.tree, *guess))

    def as_given(self, result: Result) -> Result:
        if self.tree is not self.found:
            result = restricted(result, self.found)
        return self.structure.as_given(result, self.given) if self.structure else result


def restate(given: FlatTree, checkpoint: str | os.PathLike[str] | None) -> Restated:
    structure, found = None, given
    if len(given.nodes) == 1 and not given.sums:
        find = partial(find_structure, given.lp(0))
        if structure := find() if checkpoint is None else kept_structure(checkpoint, given, find):
            _log.info(f"Found {structure}.")
            found = structure.tree(given)
    return Restated(given, structure, found, with_partial_sums(found))
