"""The public methods, with a folder for each feature."""
