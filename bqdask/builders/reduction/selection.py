"""Choosing the few points that stand best for many, by their mean squared distance.

Heitsch and Roemisch's forward selection adds the point that gains most, one at a time. Lloyd's iteration then moves
each choice to the middle of those that it stands for.
"""

import numpy as np

from bqdask.support.arrays import Floats, Ints, classes
from bqdask.support.memory import check_memory

# Forward selection needs all distances, so it works on a sample of this size, or of twice the number to choose.
SAMPLE = 2000
MOST_ROUNDS = 20
DISTANCES_AT_A_TIME = 1 << 22


def representatives(points: Floats, mass: Floats, family: Ints, most: int) -> Ints:
    """For each point, the one that stands for it: one of at most `most` in its own family."""
    padded = np.column_stack([points + 0.0, family])
    _, first, same = np.unique(padded.view(f"V{padded[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    points, mass, family = points[first], np.bincount(same, mass).astype(float), family[first]
    if most == 1:
        return first[_medoids(points, mass, family)[family[same]]]
    chosen, crowded = np.arange(len(first)), np.flatnonzero(np.bincount(family)[family] > most)
    for members in classes(family[crowded]):
        members = crowded[members]
        chosen[members] = members[_reduced(points[members], mass[members], most)]
    return first[chosen[same]]


def _reduced(points: Floats, mass: Floats, count: int) -> Ints:
    points = points - points.mean(axis=0)
    sample, sample_mass = _sample(mass, max(SAMPLE, 2 * count))
    chosen = sample[_forward_selection(points[sample], sample_mass, count)]
    nearest = _nearest(points, chosen)
    for _ in range(MOST_ROUNDS):
        if np.array_equal(moved := _medoids(points, mass, nearest), chosen):
            break
        chosen, nearest = moved, _nearest(points, moved)
    return chosen[nearest]


def _sample(mass: Floats, size: int) -> tuple[Ints, Floats]:
    """Evenly spread over the probability, with the mass that each stands for."""
    if len(mass) <= size:
        return np.arange(len(mass)), mass
    reached = mass.cumsum()
    sample, count = np.unique(reached.searchsorted((np.arange(size) + 0.5) / size * reached[-1]), return_counts=True)
    return sample, count / size


def _forward_selection(points: Floats, mass: Floats, count: int) -> list[int]:
    if len(points) > SAMPLE:
        check_memory(24 * len(points) ** 2, f"choosing {count:,} of many paths", "Ask for fewer branches")
    distances = _squared_distances(points, points)
    chosen = [int((mass @ distances).argmin())]
    least = distances[chosen[0]].copy()
    left = mass @ np.minimum(distances, least[:, None])  # (point,) the mean distance, if it were chosen too
    for _ in range(min(count, len(points)) - 1):
        left[chosen[-1]] = np.inf
        chosen.append(int(left.argmin()))
        # Only the points that come nearer change any sum.
        won = np.flatnonzero(distances[chosen[-1]] < least)
        now, theirs = distances[chosen[-1], won], distances[won]
        left -= mass[won] @ (theirs.clip(now[:, None], least[won, None]) - now[:, None])
        least[won] = now
    return chosen


def _nearest(points: Floats, chosen: Ints) -> Ints:
    """(point,) into `chosen`."""
    pieces = np.array_split(points, 1 + len(points) * len(chosen) // DISTANCES_AT_A_TIME)
    nearest = np.concatenate([_squared_distances(piece, points[chosen]).argmin(axis=1) for piece in pieces])
    nearest[chosen] = np.arange(len(chosen))  # whatever the rounding
    return nearest


def _medoids(points: Floats, mass: Floats, cluster: Ints) -> Ints:
    """(cluster,) the member nearest to the mean, which has the least mean squared distance from the others."""
    order = cluster.argsort(kind="stable")
    starts = cluster[order].searchsorted(np.arange(cluster.max() + 1))
    total = np.add.reduceat(mass[order], starts)[:, None]
    means = np.add.reduceat((mass[:, None] * points)[order], starts) / np.where(total > 0, total, 1.0)
    return np.lexsort((np.square(points - means[cluster]).sum(axis=1), cluster))[starts]


def _squared_distances(one: Floats, other: Floats) -> Floats:
    distances = -2 * one @ other.T
    distances += np.square(one).sum(axis=1)[:, None]
    distances += np.square(other).sum(axis=1)
    return distances
