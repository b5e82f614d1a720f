"""The fitted and the observed curves that a result keeps."""
