"""Proposals of cuts: the tree in a flat LP, slices of large leaves, and merged nodes."""
