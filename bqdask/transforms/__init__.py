"""The reversible steps from the given problem to the one that is solved. `stack` says what they have in common."""
