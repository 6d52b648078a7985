"""A specialist's baseline: the multi-cut L-shaped method on HiGHS, for two stages with complete recourse."""
