"""Tomorrow's problem: today's, with its costs or right-hand sides a little changed."""

from dataclasses import replace

import numpy as np

from bqdask.model.flattening import flatten

KINDS = "costs", "sides"


def changed(tree, kind, share=0.01, seed=0):
    """Each cost, or each row's bounds, times its own factor within `share` of 1."""
    flat, rng = flatten(tree), np.random.default_rng(seed)

    def change(lp):
        factors = 1 + share * rng.uniform(-1, 1, lp.columns if kind == "costs" else lp.rows)
        if kind == "costs":
            return lp.replace(c=lp.c * factors)
        return lp.replace(row_lower=lp.row_lower * factors, row_upper=lp.row_upper * factors)

    return replace(flat, lps=list(map(change, flat.lps)))
