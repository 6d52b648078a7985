"""The problem as the user states it: a networkx tree of node LPs."""
