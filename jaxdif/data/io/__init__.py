"""Read data files into frames, and write files safely."""
