"""What it costs to be given an extensive form in place of its tree."""

from collections.abc import Iterator, Sequence
from time import perf_counter

import bqdask
from benchmarks import tables
from benchmarks.ours import warm_up
from benchmarks.problems import load
from benchmarks.runs import OURS, Run
from benchmarks.tables import figure, time_of
from benchmarks.verdicts import Contest, seconds
from bqdask.model.flattening import flatten
from bqdask.structure.search import find_structure
from tests.models import ORDERS

SEARCH = "search"


def forms(problem: str) -> list[str]:
    return [problem, *(f"{problem}@{order}" for order in ORDERS[:2])]


def table(contests: Sequence[Contest]) -> str:
    def row(contest: Contest) -> list[str]:
        tree, *flat = (Contest(contest.results, form) for form in forms(contest.problem))
        cells = [contest.problem, time_of(tree, OURS)]
        for form in flat:
            counts = tree.counts(OURS) and form.counts(OURS)
            cells += [
                time_of(form, OURS),
                figure(seconds(form.runs[OURS]) / seconds(tree.runs[OURS])) if counts else "-",
            ]
        return cells

    headings = [heading for order in ORDERS[:2] for heading in (f"Flat, {order}, s", "Over the tree")]
    return tables.table(["Problem", "Tree, s", *headings], map(row, contests))


def share(problem: str) -> Iterator[Run]:
    warm_up({})
    tree = load(problem)
    yield Run("running")
    start = perf_counter()
    status = bqdask.solve(tree).status
    solved = perf_counter()
    found = find_structure(flatten(tree))
    yield Run("found a tree" if found else status, solved - start, figures={SEARCH: perf_counter() - solved})


def share_table(contests: Sequence[Contest]) -> str:
    def row(contest: Contest) -> list[str]:
        if (run := contest.runs.get(SEARCH, Run())).status != "optimal":
            return [contest.problem, run.status]
        search = run.figures[SEARCH]
        return [contest.problem, figure(seconds(run)), figure(search), f"{search / (seconds(run) - search):.0%}"]

    return tables.table(["Problem", "Solve, s", "Of that the search, s", "Adds"], map(row, contests))
