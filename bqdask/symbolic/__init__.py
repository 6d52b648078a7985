"""The analysis of one node pattern: its pivot order, what that will cost, and the schedule that the kernels follow."""
