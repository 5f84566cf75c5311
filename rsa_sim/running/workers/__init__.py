"""Doing work in other processes: on a local pool, or on a Dask cluster."""
