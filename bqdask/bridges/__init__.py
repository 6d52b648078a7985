"""Models of other libraries, solved and filled in."""
