"""Following a variable or a price from stage to stage, though each node has names of its own."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from difflib import get_close_matches
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from bqdask.errors import InputError
from bqdask.model.tree import FlatTree
from bqdask.report.wording import denoised, noise_floor
from bqdask.support.arrays import Bools, Floats, Ints, distinct, offsets, ranges

# A band that is narrower than this share of its height is hidden by the line of its mean.
VISIBLE_SHARE = 1e-3

# Up to this many names with one stem are told apart.
FEW = 12
INDEX = re.compile(r"(?<=.)([\[(]).*([\])])$", re.DOTALL)

# Where a name holds its stage: which of its numbers, and which decimal place of that.
Place = tuple[int, int]


class Quantity(NamedTuple):
    """One quantity, at the nodes that have it."""

    title: str
    nodes: Ints  # (entry,)
    values: Floats  # (entry,)


class NamedValues:
    """A value for each variable, or each constraint, by name. A slot is a name at a stage."""

    def __init__(self, tree: FlatTree, x: Floats, noun: Literal["variable", "constraint"]) -> None:
        self._tree, self._x, self._noise, self._noun = tree, x, noise_floor(x), noun
        self._start = tree.column_start if noun == "variable" else tree.row_start
        lists, list_of_lp = distinct([lp.column_names if noun == "variable" else lp.row_names for lp in tree.lps])
        kinds, kind = np.unique(tree.stage * len(lists) + list_of_lp[tree.lp_index], return_inverse=True)
        self._slots: list[dict[str, int]] = [{} for _ in range(tree.stages)]  # by stage and name
        self._names: list[str] = []  # (slot,)
        slots_of_kind = [self._enter(code // len(lists), lists[code % len(lists)]) for code in kinds.tolist()]
        sizes = np.array(list(map(len, slots_of_kind)))
        slots = np.fromiter(chain.from_iterable(slots_of_kind), np.int64)
        self._slot = slots[ranges(offsets(sizes)[kind], sizes[kind])]  # (column,)

    def named(self, pattern: str) -> Quantity:
        """The variable of this name; or else, `*` being any text, each node's sum of those that match.

        Prices do not add up, so constraints give their mean.
        """
        chosen = np.array([name == pattern for name in self._names], dtype=bool)
        if chosen.any():
            return self._quantity(pattern, chosen)
        matches = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL).fullmatch
        chosen = np.array([bool(matches(name)) for name in self._names], dtype=bool)
        if not chosen.any():
            close = get_close_matches(pattern, set(self._names), 1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise InputError(f"{self._noun}s: no node has a {self._noun} {pattern!r}{hint}")
        return self._quantity(f"{'sum' if self._noun == 'variable' else 'mean'} of {pattern}", chosen)

    def kinds(self) -> tuple[list[str], Ints]:
        """The names, and which each line has. Many that differ only in an index count as one, such as "flow[…]"."""
        stems = {name: INDEX.sub(r"\1…\2", name) for name in self._names}
        count = Counter(stems.values())
        kinds: dict[str, int] = {}
        names = (stems[name] if count[stems[name]] > FEW else name for name in self._names)
        kind = np.array([kinds.setdefault(name, len(kinds)) for name in names], np.int64)
        return list(kinds), kind[self._slot]

    def by_kind(self) -> "NamedValues":
        """With one value for each of a node's `kinds`, as `named` would give it."""
        kinds, kind = self.kinds()
        if len(kinds) == len(set(self._names)):
            return self
        stage, node = self._tree.stage, np.arange(len(self._start) - 1).repeat(np.diff(self._start))
        keys, line = np.unique(node * len(kinds) + kind, return_inverse=True)
        node, kind = np.divmod(keys, len(kinds))
        merged = copy(self)
        merged._x, merged._start = self._combined(line, self._x), node.searchsorted(np.arange(len(self._start)))
        slots, merged._slot = np.unique(stage[node] * len(kinds) + kind, return_inverse=True)
        merged._slots, merged._names = [{} for _ in self._slots], []
        for slot in slots.tolist():
            merged._enter(slot // len(kinds), [kinds[slot % len(kinds)]])
        return merged

    def liveliest(self, most: int) -> tuple[list[Quantity], int]:
        """The variables after the first stage that vary most, and how many there are to choose from.

        First come those that both vary and span stages. Size breaks a tie, as where there is one scenario.
        """
        family = self._families()
        weight = self._tree.probability.repeat(np.diff(self._start))
        slot_weight = np.bincount(self._slot, weight)
        mean = np.bincount(self._slot, weight * self._x) / np.where(slot_weight > 0, slot_weight, 1.0)

        def root_sum_of_squares(values: Floats) -> Floats:
            sums = np.bincount(family, np.bincount(self._slot, weight * values**2))
            return denoised(np.sqrt(sums), self._noise)

        deviation, size = root_sum_of_squares(self._x - mean[self._slot]), root_sum_of_squares(self._x)
        share = np.divide(deviation, size, out=np.zeros(len(size)), where=size > 0)
        varies = share > VISIBLE_SHARE
        fans_out = varies & (np.bincount(family) > 1)
        later = np.unique(family[len(self._slots[0]) :])
        later = later[np.bincount(family, slot_weight)[later] > 0]
        # The deviation alone would favour a large value that barely moves.
        keys = -size, -deviation * share * varies, ~fans_out
        chosen = np.sort(later[np.lexsort([key[later] for key in keys])][:most])
        return [self._quantity(self._title(family == one), family == one) for one in chosen], len(later)

    def _enter(self, stage: int, names: Sequence[str]) -> list[int]:
        slots = self._slots[stage]
        for name in names:
            if name not in slots:
                slots[name] = len(self._names)
                self._names.append(name)
        return [slots[name] for name in names]

    def _families(self) -> Ints:
        """For each slot, the first slot of the same variable."""
        first: dict[str, int] = {}
        for before, slots in zip([{}, *self._slots], self._slots, strict=False):
            old = {name for name in before if name not in slots}
            renamed = earlier_names([name for name in slots if name not in first], old)
            for name, slot in slots.items():
                first.setdefault(name, first[renamed[name]] if name in renamed else slot)
        return np.array([first[name] for name in self._names], dtype=np.int64)

    def _title(self, chosen: Bools) -> str:
        first, last = (self._names[slot] for slot in np.flatnonzero(chosen)[[0, -1]])
        return first if first == last else f"{first} → {last}"

    def _quantity(self, title: str, chosen: Bools) -> Quantity:
        columns = np.flatnonzero(chosen[self._slot])
        owners = self._start.searchsorted(columns, "right") - 1
        nodes, entry = np.unique(owners, return_inverse=True)
        return Quantity(title, nodes, self._combined(entry, denoised(self._x[columns], self._noise)))

    def _combined(self, group: Ints, values: Floats) -> Floats:
        return np.bincount(group, values) / (1.0 if self._noun == "variable" else np.bincount(group))


def earlier_names(new: Sequence[str], old: set[str]) -> dict[str, str]:
    """What a stage's new names were called a stage before, in a model that numbers its names by stage.

    An SMPS file must name each stage's columns anew. A few names may count up by chance, so the same place
    has to count up in most names of both stages.

    >>> earlier_names(["BUY02A", "BUY02B", "SCRAP"], {"BUY01A", "BUY01B"})
    {'BUY02A': 'BUY01A', 'BUY02B': 'BUY01B'}
    >>> earlier_names(["X4", "X5", "X6"], {"X1", "X2", "X3"})
    {}
    """
    matches: dict[Place, dict[str, str]] = defaultdict(dict)
    for name in new if old else ():
        for place, earlier in _counted_down(name):
            if earlier in old:
                matches[place][name] = earlier
    best = max(matches.values(), key=len, default={})
    return best if 2 * len(best) > max(len(new), len(old)) else {}


def _counted_down(name: str) -> Iterator[tuple[Place, str]]:
    numbers = list(re.finditer("[0-9]{1,18}", name))
    for position, found in enumerate(numbers):
        value, width = int(found[0]), len(found[0])
        for power in range(len(str(value)) if value else 0):
            less = str(value - 10**power)
            for digits in dict.fromkeys((less, less.zfill(width))):
                earlier = name[: found.start()] + digits + name[found.end() :]
                yield (position, power), earlier
                yield (position - len(numbers), power), earlier
