"""`rmsd` and `impact()` on the survey of 40 countries, against one calibration of it."""
