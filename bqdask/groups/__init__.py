"""The problem in groups of like nodes, which share a pattern and most of their numbers."""
