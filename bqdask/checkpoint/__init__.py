"""Saving the iterate in a form that any later solve of the same problem can start from."""
