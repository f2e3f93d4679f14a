"""Images larger than memory: geometry, storage, and rounds scheduled on Dask. Knows no task."""
