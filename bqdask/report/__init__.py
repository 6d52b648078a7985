"""What people read: the iteration log, plots and reports."""
