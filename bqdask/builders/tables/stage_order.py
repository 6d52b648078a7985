"""The order in time of a table's stages: the one that their labels spell, or else the table's own."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date, timedelta
from itertools import pairwise
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bqdask.builders.tables.stage_readings import EVEN, Reading, readings
from bqdask.builders.tables.time_words import CLOSING, OPENING, SECONDS

# Alphabetical order suggests a sorted table only from this many labels on: fewer are often in order by chance.
TELLING_WORDS = 4
LONE_LETTER = re.compile(r"(?<![^\W_])[^\W\d_](?![^\W_]|#)")


class Timeline(NamedTuple):
    places: list[int]  # (stage,) in order of time, each one's place among the given labels
    doubt: str | None = None


def stage_order(stages: list[Hashable], is_consistent: bool) -> Timeline | None:
    """`stages` are in order of appearance, which `is_consistent` if every scenario follows it.

    None if neither the labels nor the table give an order.
    """
    if (places := _by_value(stages)) is not None:
        return Timeline(places)
    labels = list(map(str, stages))
    if found := readings(labels):
        return _by_readings(found, labels, is_consistent)
    return _by_table(labels) if is_consistent else None


def _by_value(stages: list[Any]) -> list[int] | None:
    """For numbers, dates, periods, durations and intervals, in a column of any type."""

    def all_are(*kinds: type) -> bool:
        return all(isinstance(stage, kinds) for stage in stages)

    try:
        if all_are(Number) or all_are(timedelta, np.timedelta64) or all_are(pd.Interval) or all_are(pd.Period):
            return _ascending(stages)
        if all_are(date, np.datetime64):
            return _ascending(list(map(pd.Timestamp, stages)))
    except (TypeError, ValueError):  # they do not compare, as times with and without a zone
        pass
    return None


def _by_readings(found: list[Reading], labels: list[str], is_consistent: bool) -> Timeline:
    as_given = list(range(len(labels)))
    # An order that sorting the text would give may be an accident, and so is no evidence.
    is_chosen = is_consistent and not _is_alphabetical(labels) and not _is_alphabetical(labels[::-1])
    orders = [_by_reading(reading, is_consistent, is_chosen) for reading in found]
    kept = [order for order in orders if order.places == as_given]
    is_backwards = orders[0].places == as_given[::-1] != as_given  # by the likeliest reading
    if is_chosen and not is_backwards and not all(order.doubt for order in kept):
        return Timeline(as_given)
    if any(order.places != orders[0].places for order in orders):
        return Timeline(
            (kept if is_consistent and kept else orders)[0].places, "the labels can be read in several ways"
        )
    return min(orders, key=lambda order: order.doubt is not None)


def _by_reading(reading: Reading, is_consistent: bool, is_chosen: bool) -> Timeline:
    ascending = _ascending(reading.keys)
    as_given = list(range(len(ascending)))
    if reading.period is not None and len(ascending) > 1:
        return _by_cycle(reading, reading.period, ascending, is_consistent, is_chosen)
    if ascending == as_given or reading.sure or not is_consistent:
        return Timeline(ascending)
    if ascending == as_given[::-1]:
        return Timeline(ascending, "the table lists them backwards, which may be a countdown")
    return Timeline(as_given, "the table does not list them by their numbers") if is_chosen else Timeline(ascending)


def _by_cycle(reading: Reading, period: float, ascending: list[int], is_consistent: bool, is_chosen: bool) -> Timeline:
    """A horizon may begin anywhere in a cycle, and most likely does after the longest gap."""
    as_given, keys = list(range(len(ascending))), np.array(reading.keys)[ascending]
    gaps = np.diff(keys, prepend=keys[-1] - period)  # before each
    start, steps = int(gaps.argmax()), np.sort(gaps)[:-1]
    stands_out = gaps[start] >= 1.9 * steps[-1]
    is_run = stands_out and len(keys) > 2 and steps[-1] <= EVEN * steps[0]
    doubt = "the labels do not tell which of them comes first"

    def from_stage(place: int) -> list[int]:
        at = ascending.index(place)
        return ascending[at:] + ascending[:at]

    if is_consistent and ascending == as_given:  # the alphabet may have cut a run such as W51, W52, W1, W2
        return Timeline(as_given, doubt if start and is_run and not is_chosen and gaps[start] > period / 3 else None)
    if is_consistent and from_stage(0) == as_given:
        follows_longest = gaps[ascending.index(0)] >= 0.9 * gaps[start]  # months differ in length
        if follows_longest and (is_chosen or stands_out or reading.is_named):
            return Timeline(as_given)
        if is_chosen:
            return Timeline(as_given, None if reading.is_named else doubt)
    if stands_out and (reading.is_named or not start):
        is_plain = is_run or (not start and not (is_consistent and len(keys) == 2))
        return Timeline(from_stage(ascending[start]), None if is_plain else doubt)
    if is_consistent and from_stage(as_given[-1]) == as_given[::-1] != ascending:
        return Timeline(as_given[::-1], doubt)
    if is_run and gaps[start] > period / 3:
        return Timeline(from_stage(ascending[start]) if 1 < start < len(keys) - 1 else ascending, doubt)
    return Timeline(ascending, doubt if reading.is_named else None)


def _by_table(labels: list[str]) -> Timeline:
    """Labels of several forms, as in "now", "t1", "t2": those of one form are sorted among themselves."""
    is_alphabetical = _is_alphabetical(labels)
    numbers = [int(leading[0]) for label in labels if (leading := re.match(r"\d+", label))]
    if is_alphabetical and len(set(numbers)) == len(labels):  # "1 plant", "2 grow"
        return Timeline(_ascending(numbers))
    families = defaultdict(list)
    for place, label in enumerate(labels):
        families[re.sub(r"\d+", "#", label)].append(place)
    places = list(range(len(labels)))
    for family in families.values():
        members = [labels[place] for place in family]
        if (is_alphabetical or len(members) > 2) and (found := readings(members)):
            for place, member in zip(family, _by_readings(found, members, is_consistent=True).places, strict=True):
                places[place] = family[member]
    if places != sorted(places):
        return Timeline(places, "only some of the labels spell an order, and the table does not follow it")
    if is_alphabetical and _look_sorted(list(families)):
        return Timeline(places, "the labels spell none, and the table seems to be sorted by the alphabet")
    return Timeline(places)


def _look_sorted(forms: list[str]) -> bool:
    """Whether the alphabetical order of these forms is unlikely to be the one in time."""
    opens, closes = ([form.casefold() in words for form in forms] for words in (OPENING, CLOSING))
    if opens != sorted(opens, reverse=True) or closes != sorted(closes):
        return True
    if all(map(LONE_LETTER.search, forms)):
        return False  # "stage A", "stage B"
    lengths = [SECONDS.get(form.strip("# _-").casefold()) for form in forms if "#" in form]
    grows = all(shorter and longer and shorter < longer for shorter, longer in pairwise(lengths))  # "day #", "week #"
    return len(forms) >= TELLING_WORDS or not grows


def _is_alphabetical(labels: list[str]) -> bool:
    return labels in (sorted(labels), sorted(labels, key=str.casefold))


def _ascending(keys: Sequence[Any]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)
