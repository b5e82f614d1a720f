"""`audit`: the score tests of each grouping, their verdicts, and the checks of the data."""
