"""The ways to read stage labels such as "t10", "Apr", "Q1 2030", "1/2/30" or "3 weeks" as points in time."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from bqdask.builders.tables import time_words as words

NUMBER = "#"  # its place in a Phrase's form
TOKEN = re.compile(r"(\d+)(?:(?:st|nd|rd|th)\b)?|([^\W\d_]+)", re.IGNORECASE)
CLOCK = re.compile(
    r"(?<![\d:])(\d\d?)(?=:\d\d|\s*[ap]\.?m\b)(?::(\d\d))?(?::(\d\d(?:\.\d+)?))?\s*(?:([ap])\.?m\b\.?)?", re.I
)
ONE_NUMBER = re.compile(r"(\D*?)([-+]?)\s*(\d+(?:[.,]\d+)?)(?:(?:st|nd|rd|th)\b)?(\D*)")
AMOUNT = re.compile(r"(\d+(?:\.\d+)?)[\s_-]*([a-z]+)")
YEAR_LAST = re.compile(r"[0-3]\d[0-3]\d(19|20)\d\d")
# Dates are evenly spaced if no step is more than this many times another, as over a long weekend.
EVEN = 5
DAY = words.SECONDS["day"]


class Reading(NamedTuple):
    keys: Sequence[Any]  # (stage,) they compare as the times do
    sure: bool = False  # the labels can hardly mean anything else
    period: float | None = None  # after which the keys start again, as weeks do
    is_named: bool = False  # the keys stand for words of a cycle, which has no natural start


class Phrase(NamedTuple):
    form: tuple[str, ...]  # its words, with the kind of each field in its place
    fields: tuple[int, ...]
    clock: float | None  # seconds since midnight


def readings(labels: list[str]) -> list[Reading]:
    """The likeliest comes first. Each tells all the labels apart."""
    if len(labels) == 1:
        return [Reading([0])]
    labels = [label.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-") for label in labels]
    if all(map(YEAR_LAST.fullmatch, labels)):
        labels = [f"{label[:2]}/{label[2:4]}/{label[4:]}" for label in labels]
    for read in (_timestamps, _durations, _counts, _phrases):
        if found := [reading for reading in read(labels) if len(set(reading.keys)) == len(labels)]:
            return found
    return []


def _timestamps(labels: list[str]) -> list[Reading]:
    """With their offsets, which tell apart the hour that repeats when the clocks go back."""
    try:
        times = [datetime.fromisoformat(label) for label in labels]
    except ValueError:
        return []
    return [Reading(times, sure=True)] if all(time.tzinfo for time in times) else []


def _durations(labels: list[str]) -> list[Reading]:
    """Such as "90 min", "1 day" and "1y 6m"."""
    labels = [label.casefold() for label in labels]
    amounts = [AMOUNT.findall(label) for label in labels]
    units, rests = {unit for found in amounts for _, unit in found}, {AMOUNT.sub("", one).strip() for one in labels}
    if len(units) < 2 or not units <= words.SECONDS.keys() or len(rests) > 1 or not all(amounts):
        return []
    if re.search(r"\d", rest := rests.pop()):
        return []
    seconds = dict(words.SECONDS)
    if any(seconds[unit] < DAY for unit in units) and all(seconds[unit] < 7 * DAY for unit in units - {"m"}):
        seconds["m"] = seconds["min"]
    sign = -1 if _counts_down(f"days {rest}") else 1
    return [Reading([sign * sum(float(n) * seconds[unit] for n, unit in found) for found in amounts], sure=True)]


def _counts(labels: list[str]) -> list[Reading]:
    """One number that may have a sign or decimals, among the same words. "T" is the zero of "T-1" and "T+1"."""
    parts = []
    for label in map(str.casefold, labels):
        found = ONE_NUMBER.fullmatch(label)
        parts.append(found.groups() if found else (label, "", "0", ""))
    befores, signs, digits, afters = zip(*parts, strict=True)
    stems = {_stem(f"{before} {after}") for before, after in zip(befores, afters, strict=True)}
    if len(stems) > 1 or re.search(r"\d", stem := stems.pop()) or words.CYCLES.keys() & stem.split():
        return []
    decimals = [re.split("[.,]", number)[1:] for number in digits]
    if any(decimals) and _are_two_fields(digits, afters, [part[0] for part in decimals if part]):
        return []
    sizes = [float(number.replace(",", ".")) for number in digits]
    signed = [-size if sign == "-" else size for sign, size in zip(signs, sizes, strict=True)]
    plain = Reading(sizes) if any(size % 1 for size in sizes) and not _counts_down(stem) else _count(sizes, stem)
    if "-" not in signs:
        return [plain]
    if len(set(signs)) > 1 or not befores[0][-1:].isalnum():
        return [Reading(signed, sure=True)]
    # A hyphen after a word may be a dash, as in "week-2", or a minus, as in "T-2".
    if signed == sorted(signed) and len(stem) == 1:
        return [Reading(signed)]
    if stem in words.COUNTDOWN_STEMS:
        return [Reading(signed), plain]
    return [plain, Reading(signed)] if signed == sorted(signed) and stem not in words.STEPS else [plain]


def _are_two_fields(numbers: Sequence[str], afters: Sequence[str], decimals: list[str]) -> bool:
    """Whether "1.10" follows "1.9", or "1.2030" is a month, or "24.12." and "01.05" are days."""
    if set(afters) == {"."} or any(re.match(r"0\d", number) for number in numbers):
        return True
    if all(len(part) == 4 and _is_year(int(part)) for part in decimals):
        return True
    return len(decimals) == len(numbers) and "10" in decimals and min(map(len, decimals)) == 1


def _count(numbers: Sequence[float], stem: str) -> Reading:
    if _counts_down(stem) and not _is_year(numbers[0]):
        return Reading([-number for number in numbers], sure=True)
    least, most = min(numbers), max(numbers)
    if stem in words.YEARS:
        return Reading(_years(numbers), sure=True)
    period = words.PERIODS.get(stem)
    if period is None and stem not in words.STEPS and least <= 1 and most in words.LAST_OF_A_CYCLE:
        period = most
    if period is not None and most <= period + 1:
        return Reading(numbers, period=max(period, most - least + 1))
    # A longer number may be a date such as 31012030.
    return Reading(numbers, sure=most < 10_000 and (stem in words.STEPS or stem in words.SECONDS or not stem))


def _stem(text: str) -> str:
    return " ".join(map(_singular, re.findall(r"[^\W_]+", text)))


def _singular(word: str) -> str:
    return word.removesuffix("s") if word.removesuffix("s") in words.SECONDS and len(word) > 2 else word


def _counts_down(text: str) -> bool:
    """As "days before" does, but not "before day"."""
    stem = _stem(text).split()
    return "minus" in stem or not words.COUNTING_DOWN.isdisjoint(stem[1:])


def _phrase(label: str) -> Phrase:
    clock = None
    if found := CLOCK.search(label):
        hour, minute, second, half = found.groups()
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        clock, label = 3600 * hours + 60 * int(minute or 0) + float(second or 0), CLOCK.sub(" ", label)
    tokens: list[tuple[str, int | None]] = []
    for digits, word in TOKEN.findall(label):
        number = int(digits) if digits else words.NUMERALS.get(word, words.NUMERALS.get(word.casefold()))
        if number is not None:
            tokens.append((NUMBER, number))
        else:
            tokens.append(words.CYCLES.get(word.casefold(), (_singular(word.casefold()), None)))
    if any(kind == words.MONTH for kind, _ in tokens):  # the date says all
        tokens = [token for token in tokens if token[0] != words.WEEKDAY]
    return Phrase(tuple(kind for kind, _ in tokens), tuple(field for _, field in tokens if field is not None), clock)


def _phrases(labels: list[str]) -> list[Reading]:
    """Labels that differ only in their numbers, their names of months and the like, and their time of day."""
    phrases = list(map(_phrase, labels))
    if len({phrase.form for phrase in phrases}) > 1:
        return []
    form, clocks = phrases[0].form, [phrase.clock or 0.0 for phrase in phrases]
    columns: list[Sequence[float]] = list(zip(*(phrase.fields for phrase in phrases), strict=True))
    kinds = [kind for kind in form if kind.startswith(NUMBER)]
    stem = " ".join(word for word in form if not word.startswith(NUMBER))
    if not columns:
        return [Reading(clocks, period=DAY)]
    if kinds == [NUMBER] and not any(clocks):
        return [_count(columns[0], stem)]
    if words.SEASON in kinds and len(kinds) > 1:  # a winter may begin its year or end it
        return []
    if words.MONTH in kinds and "fy" in form:  # and so may July
        return []
    if kinds == [words.WEEKDAY, NUMBER] and "week" not in form and not any(clocks):  # an hour, or else a date
        hours = [3600.0 * hour for hour in columns[1]]
        by_date = Reading(columns[1], period=max(28, *columns[1]))
        return [_cycle(words.WEEKDAY, columns[0], hours), by_date] if max(columns[1]) <= 24 else [by_date]
    if len(kinds) == 1 and kinds != [NUMBER]:
        return [_cycle(kinds[0], columns[0], clocks)]
    has_unit = any(word in words.SECONDS or word in words.PARTS_OF_A_YEAR for word in form)
    may_be_dates = (words.MONTH in kinds and not has_unit) or set(stem.split()) <= {"t", "z", "utc"}
    dates = _dates(columns, kinds, clocks, labels[0]) if may_be_dates else []
    return dates or [_by_significance(columns, form, clocks)]


def _cycle(kind: str, places: Sequence[float], seconds: Sequence[float]) -> Reading:
    keys = [place + second / DAY for place, second in zip(places, seconds, strict=True)]
    return Reading(keys, period=words.CYCLE_LENGTHS[kind], is_named=True)


def _dates(columns: list[Sequence[float]], kinds: list[str], clocks: list[float], sample: str) -> list[Reading]:
    """A reading for each order of day, month and year that the numbers allow."""

    def fits(role: str, column: Sequence[float], kind: str) -> bool:
        if kind != NUMBER:
            return role == "m" and kind == words.MONTH
        if role == "y":
            return max(column) < 100 or all(map(_is_year, column))
        return min(column) >= 1 and max(column) <= (12 if role == "m" else 31)

    layouts = ["dmy", "mdy", "ymd", "dm", "md", "my", "ym"]
    if re.fullmatch(r"\w+-\d\d", sample):  # as a spreadsheet shows a month
        layouts.insert(0, "my")
    found = []
    for layout in layouts:
        if len(layout) != len(columns) or not all(map(fits, layout, columns, kinds)):
            continue
        field = dict(zip(layout, columns, strict=True))
        days = field.get("d", [1] * len(clocks))
        months = [
            month + (day - 1 + clock / DAY) / 31 for month, day, clock in zip(field["m"], days, clocks, strict=True)
        ]
        if "y" in field:
            found.append(Reading((12 * np.array(_years(field["y"])) + months).tolist(), sure=True))
        else:
            found.append(Reading(months, period=12, is_named=True))
    unevenness = list(map(_unevenness, found))
    least = min(unevenness, default=np.inf)
    return [one for one, own in zip(found, unevenness, strict=True) if least > EVEN or own <= EVEN * least]


def _unevenness(reading: Reading) -> float:
    """The longest step over the shortest."""
    keys = np.sort(reading.keys)
    steps = np.diff(keys)
    if reading.period:
        steps = np.sort(np.append(steps, keys[0] + reading.period - keys[-1]))[:-1]
    return steps.max() / steps.min() if len(steps) > 2 and steps.min() > 0 else np.inf


def _by_significance(columns: list[Sequence[float]], form: tuple[str, ...], clocks: list[float]) -> Reading:
    """The year comes first, then larger units before smaller ones, and otherwise the fields as they are written."""
    places = [place for place, word in enumerate(form) if word.startswith(NUMBER)]
    # The unit of a number is the word before it, as in "Q1 Y2", or else the one after it, as in "1Q 2Y".
    step = 1 if form[0] == NUMBER else -1
    units = [form[place + step] if place + step < len(form) else "" for place in places]
    units = [
        {words.MONTH: "month", words.WEEKDAY: "day"}.get(form[at], unit) for at, unit in zip(places, units, strict=True)
    ]
    lengths = [words.SECONDS.get(unit, 0.0) for unit in units]
    is_year = [unit in words.YEARS or all(map(_is_year, column)) for unit, column in zip(units, columns, strict=True)]
    if not any(is_year) and len(columns) == 2 and units[0] in words.PARTS_OF_A_YEAR and not lengths[1]:
        is_year[1] = min(columns[1]) > 12 or max(columns[1]) > 52  # "Q1-30"
    order = sorted(range(len(columns)), key=lambda at: (not is_year[at], -lengths[at] if all(lengths) else 0))
    ranked = [_years(columns[at]) if is_year[at] else columns[at] for at in order]
    keys = list(zip(*ranked, clocks, strict=True))
    kind, leading = form[places[order[0]]], list(ranked[0])
    period = words.CYCLE_LENGTHS.get(kind) or words.PERIODS.get(units[order[0]])
    if period and max(leading) <= period + 1:  # as in "W52 D7", which "W1 D1" may follow
        rests = {rest: rank for rank, rest in enumerate(sorted({key[1:] for key in keys}))}
        positions = [key[0] + rests[key[1:]] / len(rests) for key in keys]
        return Reading(positions, period=max(period, max(leading) - min(leading) + 1), is_named=kind != NUMBER)
    # A table whose years ascend may begin each with its third quarter.
    may_be_fiscal = leading == sorted(leading) and keys != sorted(keys, reverse=True)
    return Reading(keys, sure=(any(is_year) or all(lengths)) and not may_be_fiscal)


def _is_year(number: float) -> bool:
    return 1900 <= number < 2300


def _years(years: Sequence[float]) -> Sequence[float]:
    """With 00 after 99."""
    wraps = max(years) == 99 and min(years) == 0 and len(set(years)) < 100
    return [year + 100 * (year < 50) for year in years] if wraps else years
