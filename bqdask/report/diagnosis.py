"""What a certificate says about a problem without an optimum, as tables and as a plot."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure

from bqdask.model.tree import FlatTree
from bqdask.report.canvas import FAINT, INK, RED, NothingToDraw, label, literal, panels, plain_ticks
from bqdask.report.table import PageTable, table
from bqdask.report.wording import counted, number
from bqdask.result.records import Infeasibility, Unboundedness, Violation
from bqdask.result.result import Result
from bqdask.support.arrays import Ints

MOST_BARS = 10


def nodes_at_fault(result: Result) -> Ints:
    """The node of each missed row, or of each of the ray's largest entries; the largest first."""
    index = result.tree.index if result.certificate else {}
    return np.array([index[node] for node, _, _ in _findings(result)], dtype=np.int64)


def diagnosis_figure(result: Result) -> Figure:
    findings = _findings(result)[:MOST_BARS]
    if not findings:
        raise NothingToDraw(f"a result that is {result.status} names no row or column at fault")
    figure, (axes,) = panels(1, height=1.0 + 0.3 * len(findings))
    infeasible = isinstance(result.certificate, Infeasibility)
    sizes = [abs(size) if infeasible else size for _, _, size in findings]
    bars = axes.barh(range(len(sizes)), np.abs(sizes), height=0.6, color=RED)
    axes.bar_label(bars, [number(size, digits=4) for size in sizes], padding=4, fontsize=9, color=INK)
    axes.set_yticks(range(len(sizes)), [f"{literal(name)} at {literal(node)}" for node, name, _ in findings])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.grid(False)
    axes.grid(axis="x", color=FAINT, linewidth=0.6)
    plain_ticks(axes.xaxis)
    if infeasible:
        label(axes, "The largest misses", x="distance from the row's bound, in the row's units")
    else:
        label(axes, "The ray's largest entries", x="size of the change for one step along the ray")
    return figure


def explanation(result: Result) -> str:
    certificate = result.certificate
    if isinstance(certificate, Unboundedness):
        return (
            "Some variables can move together without end while every row stays met. Each step changes "
            f"the objective by {number(certificate.slope)}. Look for a missing bound or row, or a wrong sign."
        )
    faulty = nodes_at_fault(result)
    first = certificate.conflict[0] if certificate and certificate.conflict else None
    remedy = (
        f"To end the conflict with the row {first.name} alone, its {first.demand}. "
        if first and np.isfinite(first.move or np.nan)
        else ""
    )
    return (
        f"{remedy}The plan that comes closest misses {counted(len(faulty), 'row')} at "
        f"{counted(len(np.unique(faulty)), 'node')}. The misses show one way to repair the model. "
        "The mistake itself may be in any of the limits that cannot all hold."
    )


def diagnosis_tables(result: Result) -> list[PageTable]:
    certificate = result.certificate
    if isinstance(certificate, Unboundedness):
        entries = [(column, node, number(value)) for node, column, value in certificate.columns]
        return [table("The ray's largest entries", ("Variable", "Node", "Change"), entries, names=2)]
    assert certificate is not None
    violations = certificate.violations
    misses = (
        (row, node, "below its lower bound" if amount > 0 else "above its upper bound", number(abs(amount)))
        for node, row, amount in violations
    )
    tables = [table("Missed rows", ("Row", "Node", "Side", "By"), misses, len(violations), names=3)]
    if len({violation.row for violation in violations}) < len(violations):
        tables.insert(0, _misses_by_row(violations))
    kinds = ((limits.name, limits.kind, limits.where, limits.demand) for limits in certificate.conflict)
    conflict = table(
        "Limits that cannot all hold", ("Name", "Of a", "At", "Bound"), kinds, len(certificate.conflict), 4
    )
    return [conflict, *tables, _weighted_rows(result.tree, certificate)]


def _findings(result: Result) -> list[Violation] | list[tuple[object, str, float]]:
    if isinstance(result.certificate, Infeasibility):
        return result.certificate.violations
    return result.certificate.columns if result.certificate else []


def _misses_by_row(violations: list[Violation]) -> PageTable:
    counts = Counter(violation.row for violation in violations)
    largest = {row: abs(amount) for _, row, amount in reversed(violations)}
    lines = ((row, f"{count:,}", number(largest[row])) for row, count in counts.items())
    return table("Misses by row", ("Row", "Nodes", "Largest miss"), lines, len(counts))


def _weighted_rows(tree: FlatTree, certificate: Infeasibility) -> PageTable:
    """The rows that the Farkas certificate adds up."""
    y = certificate.y.flat
    rows = np.flatnonzero(y)
    rows = rows[np.argsort(-abs(y[rows]), kind="stable")]
    nodes = tree.row_start.searchsorted(rows, "right") - 1
    lines = (
        (
            tree.lp(node).row_names[row - tree.row_start[node]],
            tree.nodes[node],
            "lower" if y[row] > 0 else "upper",
            number(abs(y[row]), digits=4),
        )
        for row, node in zip(rows, nodes, strict=True)
    )
    title = "Rows that cannot all hold, given the variables' bounds"
    return table(title, ("Row", "Node", "Bound", "Weight in the proof"), lines, len(rows), names=3)
