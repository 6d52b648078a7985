"""What every transform owes: optima, certificates and iterates of what it makes are those of what it was given.

The optima are HiGHS's, and the conditions are checked apart from the solver.
"""

from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy import sparse

import bqdask
from bqdask.groups.skeleton import skeleton_of
from bqdask.groups.varying import for_variants
from bqdask.model.flattening import flatten
from bqdask.model.point import Point
from bqdask.structure.merging import merged
from bqdask.structure.search import find_structure
from bqdask.structure.slicing import sliced
from bqdask.transforms.cutting import arranged
from bqdask.transforms.presolve import find_presolve
from bqdask.transforms.scaling import find_scale_factors
from bqdask.transforms.stack import Stack
from bqdask.transforms.ties import find_ties
from tests.conditions import farkas_faults, feasibility_faults, optimality_faults, ray_faults
from tests.highs import solve_with_highs
from tests.models import as_one_node
from tests.structure.forms import one_node, seasons, with_copies
from tests.structure.islands import island
from tests.transforms.test_presolve import cascading_tree


class Restated(NamedTuple):
    tree: Any
    forward: Any
    backward: Any


def whole(transform, tree):
    return Restated(transform.apply(tree), transform.forward, transform.backward)


def by_group(arrangement, stacks=None, sign=None):
    """The groups, each through its stack, written out as one LP in the order of the given one."""
    stacks = stacks or [Stack()] * len(arrangement.groups)
    inner = arrangement._replace(
        groups=[stack.apply(group) for stack, group in zip(stacks, arrangement.groups, strict=True)]
    )
    rows, columns = arrangement.rows.start[-1], arrangement.columns.start[-1]
    A, vectors = sparse.csr_array((rows, columns)), {}
    for group in inner.groups:
        *places, values = map(np.ravel, np.broadcast_arrays(*inner.entries(group, slice(None))))
        A += sparse.csr_array((values, places), A.shape)
        for name in "c", "lower", "upper", "row_lower", "row_upper":
            lines = inner.rows if "row" in name else inner.columns
            weight = (
                group.origins.weights[:, group.origins.of_column, 0] if name == "c" else np.ones((len(group.nodes), 1))
            )
            table = getattr(group, name).for_variants(group.variant).table() * weight
            lines.scatter(group.nodes, vectors.setdefault(name, np.empty(lines.start[-1])), table)

    def mapping(direction):
        def mapped(point):
            image = point.moved(np.copy, np.copy)
            for stack, group in zip(stacks, arrangement.groups, strict=True):
                place = group.nodes, group.origins.nodes
                arrangement.put(
                    image, *place, direction(for_variants(stack, group.variant), arrangement.take(point, *place))
                )
            return image

        return mapped

    tree = one_node("min" if (sign or arrangement.sign) > 0 else "max", A=A, **vectors)
    return Restated(flatten(tree), mapping(Stack.forward), mapping(Stack.backward))


def presolved(tree):
    arrangement = arranged(tree)
    skeleton, groups = skeleton_of(arrangement.groups), enumerate(arrangement.groups)
    found = [find_presolve(group, skeleton.is_linking[skeleton.rows(at)], tree.sign) for at, group in groups]
    assert any(len(presolve.removed) for presolve in found)
    return by_group(arrangement, [Stack([presolve]) for presolve in found])


def scaled(tree):
    arrangement = arranged(tree)
    factors = find_scale_factors(arrangement.groups, skeleton := skeleton_of(arrangement.groups), tree.sign)
    assert np.ptp(factors.row) and np.ptp(factors.column)
    stacks = [Stack([factors.of_group(at, group, skeleton)]) for at, group in enumerate(arrangement.groups)]
    return by_group(arrangement, stacks, sign=1.0)


def capped():
    tree = seasons((4, 5))
    bqdask.bound_expectation(tree, "cap", {"x0": 1.0}, upper=9.0)
    return tree


def copies():
    return with_copies(seasons((2, 3, 2)), "previous")


TRANSFORMS = {
    "ties": (copies, lambda tree: whole(find_ties(tree), tree)),
    "found tree": (lambda: as_one_node(capped(), "shuffled"), lambda tree: whole(find_structure(tree).stack, tree)),
    "ties and found tree": (copies, lambda tree: whole(find_structure(tree).stack, tree)),
    "merging": (capped, lambda tree: by_group(arranged(tree, merged(arranged(tree), [2])))),
    "slicing": (island, lambda tree: by_group(arranged(tree, sliced(arranged(tree))))),
    "linking rows": (capped, lambda tree: by_group(arranged(tree))),
    "presolve": (lambda: cascading_tree("min"), presolved),
    "scaling": (capped, scaled),
}


@pytest.fixture(params=TRANSFORMS)
def case(request):
    """Makes a transform's problem, after a change of its last node's LP, and restates it."""

    def make(sense, change=lambda lp: lp):
        build, restate = TRANSFORMS[request.param]
        tree = build()
        last = tree.nodes[flatten(tree).nodes[-1]]
        last["lp"], tree.graph["sense"] = change(last["lp"]), sense
        for _, data in tree.nodes(data=True) if sense == "max" else ():
            data["lp"] = data["lp"].replace(c=-data["lp"].c)
        return bqdask.extensive_form(tree), restate(flatten(tree))

    return make


def optimum(tree):
    form, found = bqdask.extensive_form(tree), solve_with_highs(tree)
    return Point(found.x, found.duals, form.c - found.duals @ form.A)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_an_optimum_comes_back_as_an_optimum_and_one_goes_forward(case, sense):
    form, restated = case(sense)
    given, inner = optimum(form.tree), optimum(restated.tree)
    x, y, z = restated.backward(inner)[:3]
    assert optimality_faults(form, x, y, z, form.c @ given.x) == []

    inner_form, forward = bqdask.extensive_form(restated.tree), restated.forward(given)
    assert feasibility_faults(inner_form, forward.x) == []
    assert inner_form.c @ forward.x == pytest.approx(inner_form.c @ inner.x)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_farkas_ray_comes_back_as_one(case, sense):
    def overloaded(lp):
        """No column may be large, but the last demand is."""
        row = np.arange(lp.rows) == np.flatnonzero(lp.row_lower > 0)[-1]
        sides = {"row_lower": np.where(row, 1e4, lp.row_lower), "row_upper": np.where(row, 1e4, lp.row_upper)}
        return lp.replace(
            upper=np.minimum(lp.upper, 50), T={lag: T * ~row[:, None] for lag, T in lp.T.items()}, **sides
        )

    form, restated = case(sense, overloaded)
    y = restated.tree.sign * bqdask.solve(restated.tree).certificate.y.flat
    ray = restated.backward(
        Point(np.zeros(restated.tree.columns), y, -y @ bqdask.extensive_form(restated.tree).A, is_ray=True)
    )
    assert farkas_faults(form, form.tree.sign * ray.y) == []


@pytest.mark.parametrize("sense", ["min", "max"])
def test_an_unbounded_ray_comes_back_as_one(case, sense):
    def with_free_gain(lp):
        """The last column pays, and nothing stops it."""
        last = np.arange(lp.columns) == lp.columns - 1
        return lp.replace(c=np.where(last, -1.0, lp.c), A=lp.A * ~last, upper=np.where(last, np.inf, lp.upper))

    form, restated = case(sense, with_free_gain)
    ray = bqdask.solve(restated.tree).certificate.ray.flat
    assert ray_faults(form, restated.backward(Point(ray, is_ray=True)).x) == []


def test_an_iterate_goes_back_and_forward_unchanged(case):
    _, restated = case("max")
    rng, sizes = np.random.default_rng(0), [restated.tree.columns] * 2 + [restated.tree.rows] * 2
    slacks, multipliers = (tuple(rng.uniform(1, 2, size) for size in sizes) for _ in range(2))
    iterate = Point(rng.normal(size=sizes[0]), rng.normal(size=sizes[2]), slacks=slacks, multipliers=multipliers)
    outer = restated.backward(iterate)
    assert all((multiplier >= 0).all() for multiplier in outer.multipliers)
    for (before, _), (after, _) in zip(iterate.arrays(), restated.forward(outer).arrays(), strict=True):
        assert after == pytest.approx(before, rel=1e-14)
