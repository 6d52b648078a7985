"""A table on the page, of bounded length."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from bqdask.report.wording import printable

# These lines are in view, and a click unfolds the others.
OPEN_LINES = 12
# Nobody reads further, and the page must stay small enough to mail.
MOST_LINES = 500


class PageTable(NamedTuple):
    title: str
    headings: Sequence[str]
    names: int  # how many columns hold text; numbers follow
    lines: list[list[str]]
    left_out: int
    bars: Sequence[float] = ()  # (line,) between -1 and 1


def table(
    title: str, headings: Sequence[str], lines: Iterable[Sequence[object]], count: int = 0, names: int = 1
) -> PageTable:
    """Reads only the lines that it keeps. `count` is how many there are, if they may be too many."""
    kept = [list(map(printable, line)) for line in islice(lines, MOST_LINES)]
    return PageTable(title, headings, names, kept, max(count - len(kept), 0))
