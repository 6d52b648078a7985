"""The INDEP and BLOCKS sections of a stoch file."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from bqdask.formats.smps.stagewise import Continuous, Discrete, Law, Stagewise
from bqdask.formats.smps.stoch_context import StochContext
from bqdask.formats.text.fields import Fields
from bqdask.model.validation import INFINITE_BOUND


@dataclass
class _Draft:
    """A discrete law whose outcomes are still being read."""

    label: str
    line: int
    period: int | None
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[int, float]] = field(default_factory=list)  # values by entry


class LawReader:
    def __init__(self, context: StochContext) -> None:
        self._context = context
        self._source, self._book = context.source, context.book
        self._drafts: dict[Hashable, _Draft] = {}
        self._continuous: list[Law] = []
        self._line_of_law: dict[int, int] = {}  # by entry

    @property
    def count(self) -> int:
        return len(self._drafts) + len(self._continuous)

    def read_independent(self, lines: Iterator[Fields], family: str, mode: str) -> None:
        context, book = self._context, self._book
        for fields in lines:
            entries, rest = book.split(fields)
            if len(rest) < 2 or not context.may_be_period(rest[1:-1]):
                last = {"DISCRETE": "probability", "NORMAL": "variance", "UNIFORM": "second value"}[family]
                raise self._source.misshapen(f"a column, a row, a value, perhaps a period, and a {last}")
            first = book.entries[entries[0]]
            period = context.period(rest[1:-1])
            period = first.period if period is None else period
            if family == "DISCRETE":
                draft = self._draft((entries, period), first.label, period)
                draft.probabilities.append(context.probability(rest[-1]))
                draft.outcomes.append({entry: book.value(entry, rest[0], mode) for entry in entries})
            else:
                self._continuous.append(self._continuous_law(entries, period, rest, family, mode))

    def read_blocks(self, lines: Iterator[Fields], mode: str) -> None:
        context = self._context
        outcome: dict[int, float] | None = None
        for fields in lines:
            if fields[0].upper() == "BL" and (len(fields) == 4 or not self._book.names_coefficient(fields)):
                if len(fields) < 3 or not context.may_be_period(fields[2:-1]):
                    raise self._source.misshapen("BL, a block, a period and a probability")
                period = context.period(fields[2:-1])
                draft = self._draft((fields[1], period), f"block {fields[1]}", period)
                draft.probabilities.append(context.probability(fields[-1]))
                draft.outcomes.append(outcome := {})
            elif outcome is None:
                raise self._source.misshapen("a BL line")
            else:
                self._book.record(outcome, fields, mode)

    def finish(self) -> Stagewise:
        laws = [*map(self._discrete_law, self._drafts.values()), *self._continuous]
        return Stagewise(laws, self._book.entries, len(self._context.periods.names))

    def _draft(self, key: Hashable, label: str, period: int | None) -> _Draft:
        if key not in self._drafts:
            self._drafts[key] = _Draft(label, self._source.line, period)
        return self._drafts[key]

    def _discrete_law(self, draft: _Draft) -> Discrete:
        entries = self._book.entries
        numbers = list(dict.fromkeys(entry for outcome in draft.outcomes for entry in outcome))
        if not numbers:
            raise self._source.error(f"{draft.label} has no entries", draft.line)
        period = min(entries[number].period for number in numbers) if draft.period is None else draft.period
        self._claim(numbers, period, len(draft.outcomes) > 1, draft.line)
        # A later outcome lists only what differs from the first.
        first = {number: entries[number].core_value for number in numbers} | draft.outcomes[0]
        values = np.array([list((first | outcome).values()) for outcome in draft.outcomes])
        probability = self._context.distribution(draft.probabilities, draft.label, draft.line)
        return Discrete(period, numbers, values, probability)

    def _continuous_law(
        self, entries: Sequence[int], period: int, numbers: Fields, family: str, mode: str
    ) -> Continuous:
        source = self._source
        self._claim(entries, period, True, source.line)
        first, second = source.number(numbers[0]), source.number(numbers[-1])
        if family == "NORMAL" and second < 0:
            raise source.error(f"the variance {numbers[-1]} is negative")
        if family == "UNIFORM" and second < first:
            raise source.error(f"the interval from {numbers[0]} to {numbers[-1]} is empty")
        location = np.array([self._book.value(entry, numbers[0], mode) for entry in entries])
        spread = sqrt(second) if family == "NORMAL" else second - first
        factors = [self._book.entries[entry].core_value if mode == "MULTIPLY" else 1.0 for entry in entries]
        scale = np.array([spread * factor for factor in factors])
        if not (np.abs([location, scale]) < INFINITE_BOUND).all():
            raise source.error(f"{self._book.entries[entries[0]].label} would be infinite")
        return Continuous(period, entries, family, location, scale, source.place())

    def _claim(self, numbers: Sequence[int], period: int, uncertain: bool, line: int) -> None:
        """Check that a law may govern these entries, and reveal them in this period."""
        names = self._context.periods.names
        for number in numbers:
            entry = self._book.entries[number]
            if (other := self._line_of_law.setdefault(number, line)) != line:
                fault = f"already has another law, from line {min(other, line)}"
                raise self._source.error(f"{entry.label} {fault}", max(other, line))
            if entry.period < period:
                fault = f"is needed in period {names[entry.period]}, but is not known until {names[period]}"
                raise self._source.error(f"{entry.label} {fault}", line)
            if period == 0 and uncertain:
                fault = f"becomes known in the first period, {names[0]}, which can have only one outcome"
                raise self._source.error(f"{entry.label} {fault}", line)
