"""Putting the page together. The template escapes everything but the plots, which matplotlib escapes."""

from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

import jinja2
import matplotlib.style

from bqdask.report import summary
from bqdask.report.canvas import NothingToDraw, as_svg
from bqdask.report.diagnosis import diagnosis_tables, explanation
from bqdask.report.figures import Choices, drawings
from bqdask.report.prices import price_tables
from bqdask.report.table import OPEN_LINES, PageTable
from bqdask.report.wording import counted, objective_noun, printable
from bqdask.report.worst import worst_tables
from bqdask.result.result import Result
from bqdask.version import __version__


class Section(NamedTuple):
    key: str  # the anchor, and the kind of plot
    heading: str
    remark: str
    tables: Sequence[PageTable] = ()
    svg: str = ""


def render(result: Result, title: str, choices: Choices) -> str:
    draw, level = drawings(result, choices), choices.level
    sections, omitted = [], {}
    try:
        remark = "What to do now, before any uncertainty is resolved."
        sections.append(Section("decisions", "First-stage decisions", remark, [summary.first_stage_table(result)]))
        if result.tree.sums:
            remark = "Rows across all scenarios. The price is what a unit more on the bound adds to the objective."
            sections.append(Section("expectations", "Expectations", remark, [summary.expectation_table(result)]))
    except NothingToDraw as reason:
        omitted["First-stage decisions"] = str(reason)
    # A report looks the same whatever the user's matplotlibrc says.
    with matplotlib.style.context("default"):
        for section in _plotted_sections(result, level):
            try:
                sections.append(section._replace(svg=as_svg(draw[section.key](), section.key)))
            except NothingToDraw as reason:
                omitted[f"{section.heading} (plot)" if section.tables else section.heading] = str(reason)
                if section.tables:
                    sections.append(section)

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        title=printable(title),
        verdict=summary.VERDICTS[result.status],
        cards=summary.cards(result, level),
        sections=sections,
        omitted=omitted,
        open_lines=OPEN_LINES,
        version=__version__,
    )


def _plotted_sections(result: Result, level: float) -> list[Section]:
    tree = result.tree
    size = (
        f"{counted(len(tree.nodes), 'node')}, with {counted(tree.rows, 'row')} and "
        f"{counted(tree.columns, 'column')} in all. A thicker branch is a likelier one."
    )
    diagnosis = []
    if result.certificate:
        diagnosis.append(Section("diagnosis", "Diagnosis", explanation(result), diagnosis_tables(result)))
        size += " Red nodes appear in the diagnosis."
    return [
        *diagnosis,
        Section("cost", "Range of outcomes", summary.cost_remark(tree, level)),
        Section(
            "worst",
            "The worst scenarios",
            "What happens along the worst, beside the mean of all. The table names the variables that account for "
            "most of the difference.",
            worst_tables(result),
        ),
        Section(
            "variables",
            "Later decisions",
            "These depend on what happens. A variable that spans stages has bands that hold the stated share "
            "of the probability; a variable of one stage has its distribution. A name that ends in […] is a sum "
            "over its indices.",
        ),
        Section(
            "prices",
            "Prices",
            f"What one more unit on a constraint's right-hand side adds to the {objective_noun(tree)}, once its node "
            "is reached. For a balance of water or stock, that is the worth of a unit in store; for a demand, its "
            "marginal cost. A constraint that does not bind has no price. A name that ends in […] is a mean "
            "over its indices.",
            price_tables(result),
        ),
        Section("tree", "Scenario tree", size, [summary.stage_table(tree)]),
        Section(
            "convergence",
            "Convergence",
            "The residuals measure how far an iterate is from feasible, and the gap how far from optimal.",
            [summary.run_table(result)],
        ),
        Section("timeline", "Task timeline", summary.timeline_remark(result)),
    ]
