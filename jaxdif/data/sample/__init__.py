"""From a table or a stream to a checked `Sample` and its counts. The way in is `loading`."""
