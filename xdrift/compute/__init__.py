"""Where the work runs: NumPy or CuPy, Dask tasks and clusters."""
