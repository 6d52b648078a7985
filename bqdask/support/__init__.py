"""Small tools that know nothing of optimization."""
