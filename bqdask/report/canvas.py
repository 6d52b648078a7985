"""The look that all plots share. No figure goes through pyplot, so none needs a screen or stays open."""

import io
import math
import re
import warnings

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import Formatter, MaxNLocator

from bqdask.errors import InputError
from bqdask.report.wording import number, printable

# Blue, orange and green stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#2b6cb0", "#dd6b20", "#2f9e8f", "#c53030"
MID_BLUE, PALE_BLUE, PALEST_BLUE = "#6ea3d6", "#a9c8e8", "#dbe8f6"
INK, GREY, FAINT = "#1a202c", "#64748b", "#e2e8f0"
WIDTH = 9.6  # inches, which fill the page's column
# A layer with more shapes than this is stored as pixels, which bounds the size of the page.
MOST_SHAPES = 400
PIXELS_PER_INCH = 160
# What fits above one of three panels.
LONGEST_LABEL = 29


class NothingToDraw(InputError):
    """The result lacks what a plot needs. The page prints the message in the plot's place."""


def panels(count: int, height: float, across: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows that are `height` inches high."""
    across = min(across, count)
    down = math.ceil(count / across)
    figure = Figure((WIDTH, height * down), layout=ConstrainedLayoutEngine(hspace=0.08, wspace=0.05))
    grid = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for axes in grid:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(FAINT)
        axes.tick_params(which="both", colors=GREY, labelsize=9, length=0, pad=4)
        axes.grid(axis="y", color=FAINT, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, grid


def literal(name: object, longest: int = LONGEST_LABEL) -> str:
    """A user's name as a label. Matplotlib would read what lies between dollar signs as TeX."""
    return printable(name, longest).replace("$", r"\$")


def label(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold", color=INK)
    axes.set_xlabel(x, fontsize=9, color=GREY)
    axes.set_ylabel(y, fontsize=9, color=GREY)


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False, fontsize=9)


def plain_ticks(axis: Axis, most: int = 5, whole: bool = False) -> None:
    """Ticks that read as they stand, with no offset or power of ten in a corner."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    axis.set_major_formatter(_Plain())


class _Plain(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        for size, suffix in (1e9, " bn"), (1e6, " M"):
            if size <= abs(x) < 1e3 * size:
                return number(x / size, digits=10) + suffix
        return number(x, digits=10)


def as_svg(figure: Figure, name: str) -> str:
    """Markup to put in a page as it is. `name` keeps its identifiers apart from other figures'."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}), warnings.catch_warnings():
        # Text stays text, so the browser's fonts draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(file, format="svg", dpi=PIXELS_PER_INCH, metadata=metadata)
    svg = file.getvalue()
    # Every figure numbers its groups from 1, and nothing refers to them.
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
