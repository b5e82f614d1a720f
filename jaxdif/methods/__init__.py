"""The public functions, one a file. The first line of a file is its line in `jaxdif --help`."""
