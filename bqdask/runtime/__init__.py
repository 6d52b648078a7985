"""The only place that imports Dask: building task graphs, and running them."""
