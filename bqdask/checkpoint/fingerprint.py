"""A name for a problem's data. It is part of the checkpoint format, and so must never change.

It depends on the numbers and on the nodes' order, but not on names, on stored zeros, or on what is shared.
"""

from collections.abc import Callable, Sequence
from hashlib import blake2b
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from bqdask.model.matrix import Matrix
from bqdask.model.tree import FlatTree
from bqdask.support.arrays import Floats, distinct

DIGEST_SIZE = 16
_NOTHING = bytes(DIGEST_SIZE)


def fingerprint(tree: FlatTree) -> str:
    whole = blake2b(tree.sense.encode(), digest_size=DIGEST_SIZE)
    whole.update(tree.parent.astype("<i8").tobytes())
    whole.update(_canonical(tree.conditional))
    whole.update(_canonical(np.array(list(map(attrgetter("constant"), tree.lps)))[tree.lp_index]))
    for name in ("c", "lower", "upper", "row_lower", "row_upper"):
        whole.update(_digests(list(map(attrgetter(name), tree.lps)), _of_vector)[tree.lp_index])
    matrices = list(map(attrgetter("matrices"), tree.lps))
    for lag in sorted(set().union(*matrices)):
        digests = _digests(list(map(methodcaller("get", lag), matrices)), _of_matrix)
        if digests.any():
            whole.update(lag.to_bytes(8, "little"))
            whole.update(digests[tree.lp_index])
    for lags in sorted({lags for lp in tree.lps for lags in lp.quadratic}):
        whole.update(f"Q{lags[0]},{lags[1]}".encode())
        whole.update(_digests([lp.quadratic.get(lags) for lp in tree.lps], _of_matrix)[tree.lp_index])
    if tree.sums:
        whole.update(f"sums{tree.sums.size}".encode())
        whole.update(_digests(tree.sums.terms, _of_matrix)[tree.sums.which])
    return whole.hexdigest()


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
