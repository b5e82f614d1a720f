"""From columns to scores: the one step that every method and every format goes through."""
