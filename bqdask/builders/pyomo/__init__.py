"""Trees from Pyomo models: one for each node, or as in mpi-sppy one for each scenario."""
