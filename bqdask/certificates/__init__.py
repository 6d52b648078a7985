"""Proofs that a problem is infeasible or unbounded."""
