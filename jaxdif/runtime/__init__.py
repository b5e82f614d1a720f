"""The running of compiled programs: chunks, threads, devices, clusters, progress and the cache."""
