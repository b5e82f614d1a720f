"""Pick the saved form, the plots and the report that go with each kind of result."""
