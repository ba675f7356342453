"""Tasks with a time limit, on threads, on processes of this machine, or on a Dask cluster."""
