"""The primal-dual interior point method, (5)-(11). Knows nothing of Dask."""
