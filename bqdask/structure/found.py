"""A tree that was found in an LP, and the ways from the one to the other."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bqdask.model.cutting import Entries, node_blocks, node_lps, node_matrices, without_sums
from bqdask.model.tree import FlatTree
from bqdask.result.records import Infeasibility, Unboundedness, Violation
from bqdask.result.restriction import largest_entries
from bqdask.result.result import Result
from bqdask.result.values import NodeValues
from bqdask.structure.ties import TIE, Places
from bqdask.support.arrays import Floats, Ints


class Structure(NamedTuple):
    """Nodes are in breadth-first order."""

    places: Places  # in the tree's extensive form
    parent: Ints
    conditional: (
        Floats  # (node,) a guess at its probability. It weighs the barrier, and the optimum does not depend on it
    )
    column_start: Ints  # (node + 1,)
    row_start: Ints
    across: int  # how many rows run across scenarios: the root's last

    @property
    def stage_start(self) -> Ints:
        starts = [0, 1]
        while starts[-1] < len(self.parent):
            starts.append(int(self.parent.searchsorted(starts[-1])))
        return np.array(starts)

    def facts(self) -> dict[str, Any]:
        nodes = len(self.parent)
        return {
            "stages": len(self.stage_start) - 1,
            "nodes": nodes,
            "scenarios": int(np.count_nonzero(np.bincount(self.parent[1:], minlength=nodes) == 0)),
            "first_stage_columns": int(self.column_start[1]),
            "tied_copies": len(self.places.column) - int(self.column_start[-1]),
            "rows_across": self.across,
        }

    def __str__(self) -> str:
        facts = self.facts()
        text = "a tree of {stages} stages, {nodes:,} nodes and {scenarios:,} scenarios"
        text += "; tied copies of columns: {tied_copies:,}" * bool(facts["tied_copies"])
        return (text + "; rows across scenarios: {rows_across:,}" * bool(self.across)).format(**facts)

    def tree(self, given: FlatTree) -> FlatTree:
        """Stored checkpoints are of this tree, so its numbers must stay as they are."""
        lp, stage_start, probability = self.places.reduce(given.lp(0)), self.stage_start, self.conditional.copy()
        for start, end in pairwise(stage_start[1:]):
            probability[start:end] *= probability[self.parent[start:end]]
        nodes, weight = np.arange(len(self.parent)), probability.repeat(np.diff(self.column_start))
        matrix, starts = lp.matrices[0], (self.row_start, self.column_start)
        entries = Entries(matrix.pattern.rows, matrix.pattern.columns, matrix.values)
        entries, sums = without_sums(entries, self.across, probability, *starts)
        stage = np.arange(len(stage_start) - 1).repeat(np.diff(stage_start))
        matrices = node_matrices(entries, stage, *starts)
        vectors = lp.c / weight, lp.lower, lp.upper, lp.row_lower, lp.row_upper
        lps = node_lps(vectors, matrices, node_blocks(lp.Q, weight, stage, self.column_start), *starts)
        lps[0] = lps[0].replace(constant=lp.constant)
        shape = self.parent, stage_start, self.conditional, probability
        return FlatTree(list(range(len(nodes))), *shape, lps, nodes, given.sense, sums)

    def as_given(self, result: Result, given: FlatTree) -> Result:
        """From the tree's result to the LP's."""
        lp, sign, certificate = given.lp(0), given.sign, result.certificate

        def by_column(values: Floats) -> NodeValues:
            return NodeValues(given, given.column_start, values)

        def by_row(values: Floats) -> NodeValues:
            return NodeValues(given, given.row_start, values)

        if isinstance(certificate, Infeasibility):
            y = certificate.y.flat
            y, _ = self.places.duals(lp, 0 * lp.c, y, -(self.places.reduce(lp).A.T @ y))
            violations = self._violations(certificate.violations, result.tree, given)
            certificate = replace(certificate, y=by_row(y), violations=violations)
        elif isinstance(certificate, Unboundedness):
            ray = by_column(certificate.ray.flat[self.places.column])
            certificate = replace(certificate, ray=ray, columns=largest_entries(given, ray, len(certificate.columns)))
        gradient = lp.c + lp.Q @ result.x.flat[self.places.column]
        y, z = self.places.duals(lp, sign * gradient, sign * result.duals.flat, sign * result.reduced_costs.flat)
        x, duals, costs = (
            by_column(result.x.flat[self.places.column]),
            by_row(sign * y + 0.0),
            by_column(sign * z + 0.0),
        )
        return replace(result, tree=given, x=x, duals=duals, reduced_costs=costs, certificate=certificate)

    def _violations(self, found: list[Violation], tree: FlatTree, given: FlatTree) -> list[Violation]:
        @cache
        def numbers(node: Any) -> dict[str, int]:
            return {name: number for number, name in enumerate(tree.lp(node).row_names, self.row_start[node])}

        names, amounts = given.lp(0).row_names, np.zeros(tree.rows + 1)
        amounts[[numbers(miss.node)[miss.row] for miss in found]] = [miss.amount for miss in found]
        amounts = np.where(self.places.row == TIE, 0.0, amounts[self.places.row])
        rows = np.argsort(-abs(amounts), kind="stable")[: np.count_nonzero(amounts)]
        return [Violation(given.nodes[0], names[row], float(amounts[row])) for row in rows.tolist()]
