"""Finding the tree in an LP that was given as one node."""
