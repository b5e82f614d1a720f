"""The coding of columns as item scores, which every method and every format goes through."""
