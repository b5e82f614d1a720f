"""Signs that the data are not what the user takes them for. Each check gives warnings."""
