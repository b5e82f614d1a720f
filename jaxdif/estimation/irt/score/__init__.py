"""The fit behind the score tests, and the search for the items that anchor it."""
