"""How a task runs: its files, its parts on threads or Dask, resuming and provenance."""
