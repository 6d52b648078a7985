"""Pflug and Halada's "Birge and Qi method for three-stage stochastic programs using IPM", as printed.

Dense, slow, and independent of the package: an oracle to read beside the paper, whose equation numbers it
cites. A vector over a subtree holds the node's own rows first, then each child's subtree in turn.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve


@dataclass
class Node:
    """The blocks of (12). The Cholesky factorizations are made once, when first needed."""

    A: np.ndarray
    D: np.ndarray  # a diagonal matrix
    T: np.ndarray | None = None  # on the parent's columns
    children: list["Node"] = field(default_factory=list)

    @property
    def rows(self):
        return len(self.A) + sum(child.rows for child in self.children)

    def split(self, vector):
        """The node's own part of a vector, then each child's."""
        return np.split(vector, np.cumsum([len(self.A), *(child.rows for child in self.children)])[:-1])

    @cached_property
    def R(self):
        return cho_factor(self.A @ self.D @ self.A.T)  # (16), at a leaf

    @cached_property
    def G_hat(self):
        schur_sum = sum(schur_for_parent(child) for child in self.children)
        return cho_factor(np.linalg.inv(self.D) + self.A.T @ self.A + schur_sum)  # (21), (62); Updy (a)

    @cached_property
    def AGA(self):
        B = cho_solve(self.G_hat, self.A.T)  # Updy (b)
        return cho_factor(self.A @ B)  # Updy (c)


def two_stage_findy(root, b):
    """Section 3, procedure Parallel Findy, step by step. Every child is a leaf."""
    A0, leaves = root.A, root.children
    b0, *bs = root.split(b)

    p0 = b0  # 1, (27)
    ps = [cho_solve(leaf.R, bi) for leaf, bi in zip(leaves, bs, strict=True)]

    TRT = sum(leaf.T.T @ cho_solve(leaf.R, leaf.T) for leaf in leaves)  # 2a, 2b
    Tp = sum(leaf.T.T @ pi for leaf, pi in zip(leaves, ps, strict=True))
    G_hat = cho_factor(np.linalg.inv(root.D) + A0.T @ A0 + TRT)  # 2c, (21)
    v1, v2 = A0.T @ p0 + Tp, -p0  # (31)
    B0, v1_solved = cho_solve(G_hat, A0.T), cho_solve(G_hat, v1)  # 2d
    G, r1 = A0 @ B0, A0 @ v1_solved + v2  # 2e
    q2 = cho_solve(cho_factor(G), r1)  # 2f, (32)
    q1 = cho_solve(G_hat, v1 - A0.T @ q2)  # 2g

    s0 = A0 @ q1 + q2  # 3, (29)
    ss = [cho_solve(leaf.R, leaf.T @ q1) for leaf in leaves]
    return np.concatenate([p0, *ps]) - np.concatenate([s0, *ss])  # 4


def two_stage_findy_with(X, Y, root, b):
    """Section 4: any regular product XY stands in for the identity of (33)."""
    A0, leaves, k = root.A, root.children, len(Y)
    T = np.vstack([leaf.T for leaf in leaves])
    R = block_diag(X @ Y, *(leaf.A @ leaf.D @ leaf.A.T for leaf in leaves))  # (36)
    U = np.block([[A0, X], [T, np.zeros((len(T), k))]])  # (37)
    Vt = np.block([[A0.T, T.T], [-Y, np.zeros((k, len(T)))]])

    inverse = np.linalg.inv(X @ Y)
    TRT = sum(leaf.T.T @ cho_solve(leaf.R, leaf.T) for leaf in leaves)
    G = np.block(  # (41)
        [
            [np.linalg.inv(root.D) + A0.T @ inverse @ A0 + TRT, A0.T @ inverse @ X],
            [-Y @ inverse @ A0, np.eye(k) - Y @ inverse @ X],
        ]
    )
    p = np.linalg.solve(R, b)  # (38)
    q = np.linalg.solve(G, Vt @ p)  # (39)
    s = np.linalg.solve(R, U @ q)  # (40)
    return p - s


def schur_for_parent(node):
    """T' R^-1 T, where R is the A D A' of the node's whole subtree."""
    if not node.children:
        return node.T.T @ cho_solve(node.R, node.T)  # Findy 2a, 2b
    T_hat = cho_solve(node.AGA, node.T)  # (61)
    return node.T.T @ (T_hat - node.T)  # (60)


def updy(node, v1, v2):
    """Section 5.2, procedure Updy: the solution of (63)."""
    q2 = cho_solve(node.AGA, node.A @ cho_solve(node.G_hat, v1) + v2)  # (64)
    q1 = cho_solve(node.G_hat, v1 - node.A.T @ q2)  # (65)
    return q1, q2


def findysparse(node, q1):
    """Section 5.3, procedure Findysparse: the solution of (69). In a deeper tree, (81) is (69) again."""
    p0 = node.T @ q1  # 1, (74)
    if not node.children:
        return cho_solve(node.R, p0)
    q2_hat = p0 - cho_solve(node.AGA, p0)  # 2, (77)
    q1_hat = cho_solve(node.G_hat, node.A.T @ (p0 - q2_hat))  # (78)
    s0 = node.A @ q1_hat + q2_hat  # 3a, (80)
    ss = [findysparse(child, q1_hat) for child in node.children]  # 3b, (81)
    return np.concatenate([p0 - s0, *(-s for s in ss)])  # 4, (82)


def findy(node, b):
    """Section 5: the solution of (1). The paper stops at three stages, but (56) is (1) again at any depth."""
    if not node.children:
        return cho_solve(node.R, b)
    b0, *bs = node.split(b)
    p0 = b0  # (55)
    ps = [findy(child, bi) for child, bi in zip(node.children, bs, strict=True)]  # (56)

    Tp = sum(child.T.T @ pi[: len(child.A)] for child, pi in zip(node.children, ps, strict=True))
    q1, q2 = updy(node, node.A.T @ p0 + Tp, -p0)  # (59)

    s0 = node.A @ q1 + q2  # (68)
    ss = [findysparse(child, q1) for child in node.children]  # (69)
    return np.concatenate([p0, *ps]) - np.concatenate([s0, *ss])  # (83)
