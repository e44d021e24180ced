"""One module a landmark format, listed in `registry`."""
