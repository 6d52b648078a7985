"""bqdask beside general LP solvers. Run `python -m benchmarks --help` from the checkout."""
