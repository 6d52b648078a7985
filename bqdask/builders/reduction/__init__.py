"""Scenario reduction: a small tree from a table of many paths."""
