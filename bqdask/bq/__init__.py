"""The Birge-Qi factorization on SIMD kernels. Knows nothing of Dask or of the interior point method."""
