"""How programs run: chunks, threads, devices, clusters, progress and the cache."""
