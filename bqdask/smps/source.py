"""What the three files have in common: sections, fields, numbers, and errors that name the line."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from difflib import get_close_matches
from math import copysign, inf, isfinite, isnan, nan
from pathlib import Path
from typing import TypeVar

from bqdask.errors import InputError
from bqdask.model.validation import INFINITE_BOUND
from bqdask.smps.encoding import read_lines

Fields = list[str]
Parsed = TypeVar("Parsed")

SENSES = {"MIN": "min", "MINIMIZE": "min", "MAX": "max", "MAXIMIZE": "max"}

_TITLES = ("NAME", "TIME", "STOCH")
# Known by name, so that they are refused even where their header is indented.
_UNSUPPORTED = dict.fromkeys(
    ("CHANCE", "ICC", "NODES", "DISTRIB", "SIMPLE", "ROBUST", "PLINQUAD", "QUADOBJ", "QMATRIX", "SOS"), 0
) | dict.fromkeys(("QSECTION", "QCMATRIX"), 1)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, None))
_FIXED_GAPS = ((0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49))
_SPELLINGS = str.maketrans({"D": "e", "d": "e", "\N{MINUS SIGN}": "-"})
# A code such as G, UP or SC begins a line of data, wherever it stands.
_LONGEST_CODE = 2
# Of a faulty line, a message shows this many characters.
_LONGEST_QUOTE = 70


class Source:
    """One pass over a file. It knows the line being read, and keeps the warnings until the pass succeeds."""

    def __init__(self, path: Path, lines: list[str], split: Callable[[str], Fields]) -> None:
        self.path = path
        self.line = 0
        self.title = ""
        self.notes: list[str] = []
        self._lines = lines
        self._split = split
        self._unread = enumerate(lines, 1)
        self._header: Fields | None = None
        self._indents_data = any(line[:1].isspace() and line.strip() for line in lines)

    def sections(self, known: Mapping[str, int]) -> Iterator[tuple[Fields, Iterator[Fields]]]:
        """Each section's header and data lines. `known` says how many words may follow each keyword."""
        keywords = {**_UNSUPPORTED, **known, "ENDATA": 0}
        self._read_title(keywords)
        while (header := self._header) and header[0] != "ENDATA":
            if header[0] not in known:
                raise self.error(
                    f"section {header[0]} is not supported{suggestion(header[0], known)}; "
                    f"this file may have {', '.join(known)}"
                )
            yield header, self._data(keywords)
        if not header:
            self.notes.append(f"{self.path}: there is no ENDATA line, so the file may be cut short")
        elif next(self._data({}), None) or self._header:
            self.warn("this line and any below it come after ENDATA, and are not read")

    def _read_title(self, keywords: Mapping[str, int]) -> None:
        """Read up to the first header. The title may lack its keyword, or be missing."""
        titled = False
        for number, line in self._unread:
            self.line = number
            fields = line.split()
            if not fields or fields[0][0] == "*":
                continue
            if fields[0].upper() in keywords:
                self._header = [fields[0].upper(), *fields[1:]]
                return
            if fields[0].upper() in _TITLES:
                self.title = " ".join(fields[1:2])
            elif len(fields) == 1 and not titled:
                self.title = fields[0]
            else:
                raise self.misshapen("a section's header")
            titled = True
        raise InputError(f"{self.path}: the file has no sections")

    def _data(self, keywords: Mapping[str, int]) -> Iterator[Fields]:
        """The lines up to the next header, which is kept for `sections`."""
        self._header = None
        split = self._split
        for number, line in self._unread:
            self.line = number
            fields = split(line)
            if not fields or line[0] == "*" or fields[0] == "*":
                continue
            if (line[0] != " " or fields[0].upper() in keywords) and self._is_header(line, fields, keywords):
                self._header = [fields[0].upper(), *fields[1:]]
                return
            yield fields

    def _is_header(self, line: str, fields: Fields, keywords: Mapping[str, int]) -> bool:
        """Headers may be indented and data may not be, and `RHS` begins lines of both kinds."""
        word, indented = fields[0].upper(), line[0].isspace()
        if word in keywords and len(fields) - 1 <= keywords[word]:
            return True
        if indented or len(word) <= _LONGEST_CODE or word in SENSES or any(map(is_number, fields[1:])):
            return False
        return word in keywords or self._indents_data

    def number(self, text: str) -> float:
        """A finite number."""
        value = _value(text)
        if not isfinite(value):
            raise self._not_a_number(text, "a finite number")
        return value

    def bound(self, text: str) -> float:
        """A number that may be infinite."""
        value = _value(text)
        if abs(value) < INFINITE_BOUND:
            return value
        if isnan(value):
            raise self._not_a_number(text, "a number")
        return copysign(inf, value)

    def _not_a_number(self, text: str, expected: str) -> InputError:
        hint = "; write decimals with a point, and no thousands separator" if "," in text else ""
        return self.error(f"{text} is not {expected}{hint}")

    def place(self, line: int | None = None) -> str:
        return f"{self.path}, line {line or self.line}"

    def warn(self, message: str, line: int | None = None) -> None:
        self.notes.append(f"{self.place(line)}: {message}")

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def misshapen(self, expected: str) -> InputError:
        found = " ".join(self._lines[self.line - 1].split())
        found = found if len(found) <= _LONGEST_QUOTE else found[:_LONGEST_QUOTE] + "..."
        return self.error(f"expected {expected}, but found {found!r}")

    def unknown(self, kind: str, name: str, home: object, names: Collection[str]) -> InputError:
        return self.error(f"{kind} {name} is not in {home}{suggestion(name, names)}")


def parse(path: Path, parser: Callable[[Source], Parsed], notes: list[str]) -> Parsed:
    """Run a parser on fields split at white space; if that fails, on the fixed columns of MPS."""
    lines = read_lines(path)
    failures = []
    for split in (str.split, _split_fixed):
        source = Source(path, lines, split)
        try:
            parsed = parser(source)
        except InputError as error:
            failures.append((source.line, error))
        else:
            notes += source.notes
            return parsed
    # The reading that got further is the one that the author meant.
    raise max(failures, key=lambda failure: failure[0])[1]


def _split_fixed(line: str) -> Fields:
    if "\t" in line or any(line[start:end].strip() for start, end in _FIXED_GAPS):
        return line.split()
    fields = [line[start:end].strip() for start, end in _FIXED_FIELDS]
    return [field for field in fields if field]


def _value(text: str) -> float:
    """NaN for what is no number."""
    try:
        return nan if "_" in text else float(text)
    except ValueError:
        respelled = text.translate(_SPELLINGS)
        return nan if respelled == text else _value(respelled)


def is_number(text: str) -> bool:
    return not isnan(_value(text))


def suggestion(name: str, names: Collection[str]) -> str:
    spelling = {known.upper(): known for known in names}
    nearest = get_close_matches(name.upper(), spelling, n=1)
    return f" (did you mean {spelling[nearest[0]]}?)" if nearest else ""
