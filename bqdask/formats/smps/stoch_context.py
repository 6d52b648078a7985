"""What all sections of a stoch file share: its entries, its periods and its rules for probabilities."""

from collections.abc import Sequence
from math import inf

import numpy as np

from bqdask.formats.mps.core import Core
from bqdask.formats.mps.source import Source, suggestion
from bqdask.formats.smps.entries import EntryBook
from bqdask.formats.smps.periods import Periods
from bqdask.formats.text.fields import Fields
from bqdask.model.flattening import LARGEST_PROBABILITY, PROBABILITY_SLACK
from bqdask.support.arrays import Floats

# Published files are off by up to 1.2%, through rounding. Much more means a missing or doubled outcome.
LARGEST_SUM_ERROR = LARGEST_PROBABILITY - 1


class StochContext:
    def __init__(self, source: Source, core: Core, periods: Periods, normalize: bool) -> None:
        self.source = source
        self.periods = periods
        self.book = EntryBook(source, core, periods)
        self._normalize = normalize
        self._unknown_periods: set[str] = set()
        self._inexact_sums: list[tuple[float, str, int]] = []

    def may_be_period(self, words: Fields) -> bool:
        """Whether these words can be a period's name. Several can only if the time file has that name."""
        return len(words) < 2 or self.periods.find(" ".join(words)) is not None

    def period(self, words: Fields) -> int | None:
        """None where the entries' own period is to be used."""
        if not words:
            return None
        name = " ".join(words)
        period = self.periods.find(name)
        if period is None and name not in self._unknown_periods:
            self._unknown_periods.add(name)
            self.source.warn(
                f"period {name} is not in the time file{suggestion(name, self.periods.names)}, "
                "so the values become known in the period of their own rows and columns"
            )
        return period

    def probability(self, text: str) -> float:
        probability = self.source.number(text)
        if probability < 0:
            raise self.source.error(f"the probability {text} is negative")
        return probability

    def distribution(self, probabilities: Sequence[float], owner: str, line: int) -> Floats:
        """The probabilities as written, or normalized if that was asked for."""
        total = sum(probabilities)
        fault = f"the probabilities of {owner} sum to {total:.6g}"
        if not 0 < total < inf:
            raise self.source.error(fault, line)
        if self._normalize:
            return np.array(probabilities) / total
        if abs(total - 1) > LARGEST_SUM_ERROR:
            raise self.source.error(f"{fault}; --normalize (normalize=True) rescales them to 1", line)
        if abs(total - 1) > PROBABILITY_SLACK:
            self._inexact_sums.append((abs(total - 1), fault, line))
        return np.array(probabilities)

    def warn_of_sums(self) -> None:
        if self._inexact_sums:
            _, fault, line = max(self._inexact_sums, key=lambda inexact: inexact[0])
            count = len(self._inexact_sums)
            others = f" (the worst of {count} such sums)" if count > 1 else ""
            self.source.warn(
                f"{fault}{others}. They are used as written; --normalize (normalize=True) rescales them", line
            )
