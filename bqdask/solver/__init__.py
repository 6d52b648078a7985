"""The public calls, which join a plan, the method and a scheduler."""
