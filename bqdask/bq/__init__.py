"""The Birge-Qi factorization on lane-batched kernels. Knows nothing of Dask or of the interior point method."""
