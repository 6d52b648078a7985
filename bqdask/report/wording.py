"""How names and numbers are written, on the page and in the plots."""

import math

import numpy as np

from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats

# Room for any name that is meant to be read; and a bound on the page's size, whatever the names.
LONGEST_NAME = 120
# A point that was not cleaned has about 1e-9 where a vertex has zero. Less than this is shown as zero.
DISPLAY_NOISE = 1e-6
# The digits that a solve to the default tolerance gets right.
DIGITS = 7


def printable(name: object, longest: int = LONGEST_NAME) -> str:
    """Control characters are spelled out, and a long name loses its middle, since its ends tell most."""
    text = str(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[len(text) - (longest - 1) // 2 :]}"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def number(value: float, digits: int = DIGITS) -> str:
    """
    >>> number(-108390.0000004), number(23456789.4), number(2.5e-7), number(math.nan)
    ('−108,390', '23,456,789', '2.5e−07', 'n/a')
    """  # noqa: RUF002
    if math.isnan(value):
        return "n/a"
    whole = 10**digits - 1 <= abs(value) < 1e12
    text = f"{value:,.0f}" if whole else f"{value + 0.0:,.{digits}g}"
    return text.replace("-", "\N{MINUS SIGN}").replace("inf", "∞")


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def objective_noun(tree: FlatTree) -> str:
    return "cost" if tree.sense == "min" else "payoff"


def noise_floor(x: Floats) -> float:
    """A solution whose values are all small has smaller noise."""
    return DISPLAY_NOISE * min(1.0, float(abs(x).max(initial=0.0)))


def denoised(values: Floats, floor: float) -> Floats:
    return np.where(abs(values) < floor, 0.0, values)
