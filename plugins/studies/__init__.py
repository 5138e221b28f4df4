"""Many analyses at once: start-time scans and injections, on one machine or on Dask."""
