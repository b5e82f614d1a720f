"""The saved formats, and the parts of a record that all results share."""
