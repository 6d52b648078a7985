"""A name for a problem's data. It is part of the checkpoint format, and so must never change.

It depends on the numbers and on the nodes' order, but not on names, on stored zeros, or on what is shared.
"""

from collections.abc import Callable, Iterable, Sequence
from hashlib import blake2b
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from bqdask.model.matrix import Matrix
from bqdask.model.node import VECTORS
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, Ints, distinct

DIGEST_SIZE = 16
_NOTHING = bytes(DIGEST_SIZE)


def fingerprint(tree: FlatTree, by_node: dict[Any, Any] | None = None) -> str:
    """`by_node` is the tree's `digests`, if they were made elsewhere."""
    whole = blake2b(tree.sense.encode(), digest_size=DIGEST_SIZE)
    whole.update(tree.parent.astype("<i8").tobytes())
    whole.update(_canonical(tree.conditional))
    whole.update(_canonical(np.array(list(map(attrgetter("constant"), tree.lps)))[tree.lp_index]))
    for (*_, title), table in sorted((by_node or digests(tree)).items()):
        whole.update(title)
        whole.update(table)
    if tree.sums:
        whole.update(f"sums{tree.sums.size}".encode())
        whole.update(_digests(tree.sums.terms, _of_matrix)[tree.sums.which])
    return whole.hexdigest()


def digests(tree: FlatTree) -> dict[Any, Any]:
    """(node, byte) for each vector and each kind of matrix. A key gives its place in the order, and last its title."""
    found: dict[Any, Any] = {
        (0, number, b""): _digests(list(map(attrgetter(name), tree.lps)), _of_vector)
        for number, name in enumerate(VECTORS)
    }
    matrices = list(map(attrgetter("matrices"), tree.lps))
    for lag in set().union(*matrices):
        if (table := _digests(list(map(methodcaller("get", lag), matrices)), _of_matrix)).any():
            found[1, lag, lag.to_bytes(8, "little")] = table
    for lags in {lags for lp in tree.lps for lags in lp.quadratic}:
        found[2, lags, f"Q{lags[0]},{lags[1]}".encode()] = _digests(
            [lp.quadratic.get(lags) for lp in tree.lps], _of_matrix
        )
    return {key: table[tree.lp_index] for key, table in found.items()}


def joined_digests(nodes: int, pieces: Iterable[tuple[Ints, dict[Any, Any]]]) -> dict[Any, Any]:
    """From those of subtrees with these nodes."""
    whole: dict[Any, Any] = {}
    for some, found in pieces:
        for key, table in found.items():
            whole.setdefault(key, np.zeros((nodes, DIGEST_SIZE), np.uint8))[some] = table
    return whole


def _digests(items: Sequence[Any], digest: Callable[[Any], bytes]) -> Any:
    """(item, byte). A shared item is read once."""
    objects, which = distinct(items)
    return np.frombuffer(b"".join(map(digest, objects)), np.uint8).reshape(-1, DIGEST_SIZE)[which]


def _of_vector(vector: Floats) -> bytes:
    return blake2b(_canonical(vector), digest_size=DIGEST_SIZE).digest()


def _of_matrix(matrix: Matrix | None) -> bytes:
    if matrix is None or not matrix.values.any():
        return _NOTHING
    entries = np.array([matrix.pattern.rows, matrix.pattern.columns, matrix.values])
    return _of_vector(entries[:, matrix.values != 0])


def _canonical(values: Floats) -> bytes:
    return (values + 0.0).astype("<f8", copy=False).tobytes()  # the sum turns -0 into 0
