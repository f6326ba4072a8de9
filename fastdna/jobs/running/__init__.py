"""What every job needs in order to run: its settings, threads or Dask, scratch space and its report."""
