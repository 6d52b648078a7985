"""Trees from tables of scenario paths."""
